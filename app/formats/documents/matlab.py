"""Reads the assignments in a MATLAB data file, without running it.

Tables, scalars and arithmetic on whole columns are understood, which is how MATPOWER's cases convert their units.
Any other statement is refused, since skipping it could leave a table in the wrong unit.
"""

import ast
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from app.formats.text import shown
from app.model.errors import InputError
from app.model.series import Floats, Ints

MAX_EXPRESSION_LENGTH = 400
_OPERATORS: dict[type, Callable[[Floats, Floats], Floats]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos, "asin": np.arcsin}
# The numbers that MATPOWER's functions return, by which a case names its columns.
_INDEX_FUNCTIONS = {
    "idx_bus": [1, 2, 3, 4, *range(1, 18)],
    "idx_brch": [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    "idx_gen": [*range(1, 11), *range(22, 26), *range(11, 22)],
}
_TOKEN = re.compile(r"""(?<![\w)\].])'[^'\n]*'|"[^"\n]*"|[%#][^\n]*|\.\.\.[^\n]*\n?|[][(){};\n]""")
_BLOCK_COMMENT_MARK = re.compile(r"\s*[%#]([{}])\s*")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_ALL = "__all__"


class _NotUnderstoodError(Exception):
    """A statement that cannot be read. Its message, if it has one, says why."""


@dataclass
class MatlabWorkspace:
    """The file's variables. A field such as `mpc.bus` is kept as `.bus`, whatever its structure is called."""

    values: dict[str, Floats] = field(default_factory=dict)
    lines: dict[str, list[int]] = field(default_factory=dict)
    """The line on which each row of each table stands."""
    function: str = ""


def read_assignments(text: str, name: str) -> MatlabWorkspace:
    workspace = MatlabWorkspace({"pi": np.array(np.pi), "Inf": np.array(np.inf), "inf": np.array(np.inf)})
    for line, statement in _statements(text, name):
        try:
            with np.errstate(all="ignore"):
                _assign(workspace, statement, line, name)
        except RecursionError:
            raise InputError.at(f"{name}, line {line}", "the expression is nested too deeply") from None
        except _NotUnderstoodError as error:
            cause = str(error) or "only tables and arithmetic on their columns are read, and nothing is run"
            place = f"{name}, line {line}"
            raise InputError.at(place, f"cannot read {shown(' '.join(statement.split()))}: {cause}") from None
    return workspace


def _statements(text: str, name: str) -> Iterator[tuple[int, str]]:
    """Each statement with its first line, less comments. A continued line ends in a form feed, to keep the count."""
    text = "\n".join(_outside_block_comments(text.replace("\f", " ").split("\n"))) + "\n"
    parts: list[str] = []
    depth, line, position = 0, 1, 0
    for match in _TOKEN.finditer(text):
        token = match.group()
        parts.append(text[position : match.start()])
        position = match.end()
        depth += (token in "[({") - (token in "])}")
        if token in ";\n" and depth <= 0:
            statement, parts, depth = "".join(parts), [], 0
            if statement.strip():
                yield line, statement.strip(" \t")
            line += statement.count("\n") + statement.count("\f") + (token == "\n")
        elif token[0] not in "%#":
            parts.append("\f" if token.startswith("...") else token)
    if depth:
        raise InputError.at(f"{name}, line {line}", "a bracket is never closed; the file may have been cut short")


def _outside_block_comments(lines: list[str]) -> Iterator[str]:
    depth = 0
    for line in lines:
        mark = _BLOCK_COMMENT_MARK.fullmatch(line)
        yield "" if depth else line
        if mark:
            depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)


def _assign(space: MatlabWorkspace, statement: str, line: int, name: str) -> None:
    target, _, source = (part.strip() for part in statement.partition("="))
    if target.startswith("function") and not space.function:
        space.function = source.partition("(")[0].strip()
    elif statement.strip() in ("end", "return", "endfunction"):
        pass
    elif source in _INDEX_FUNCTIONS:
        names = re.findall(r"\w+", target)
        space.values |= {word: np.array(float(n)) for word, n in zip(names, _INDEX_FUNCTIONS[source], strict=False)}
    elif statement.strip() == "define_constants":
        raise _NotUnderstoodError("name the columns with idx_bus and idx_brch, or by number")
    elif not re.fullmatch(r"\w+(\.\w+)*", target):
        _assign_cells(space, _parse(target), _value(space, _parse(source)))
    elif source.startswith("[") and source.endswith("]"):
        space.values[_key(target)], space.lines[_key(target)] = _table(space, source[1:-1], line, name)
    elif not source.startswith(("'", '"', "{")):
        space.values[_key(target)] = _value(space, _parse(source))


def _key(target: str) -> str:
    return target[target.index(".") :] if "." in target else target


def _table(space: MatlabWorkspace, body: str, line: int, name: str) -> tuple[Floats, list[int]]:
    rows: list[list[float]] = []
    lines: list[int] = []
    for text_line in body.split("\n"):
        for cells in filter(None, (row.replace(",", " ").split() for row in text_line.split(";"))):
            place = f"{name}, line {line}"
            if rows and len(cells) != len(rows[0]):
                raise InputError.at(place, f"has {len(cells)} numbers, where the table's first row has {len(rows[0])}")
            rows.append([_cell(space, cell, place) for cell in cells])
            lines.append(line)
        line += 1 + text_line.count("\f")
    return np.array(rows, dtype=float).reshape(len(rows), -1 if rows else 0), lines


def _cell(space: MatlabWorkspace, cell: str, place: str) -> float:
    try:
        value = np.array(float(cell)) if _NUMBER.fullmatch(cell) else _value(space, _parse(cell))
    except _NotUnderstoodError:
        value = np.array(np.nan)
    if value.size != 1 or np.isnan(value):
        raise InputError.at(place, f"{shown(cell)} is not a number")
    return float(value.item())


def _parse(expression: str) -> ast.expr:
    """Python's parser reads MATLAB's arithmetic once its few different spellings are changed."""
    if len(expression) > MAX_EXPRESSION_LENGTH or not expression.isascii() or "**" in expression:
        raise _NotUnderstoodError
    text = re.sub(r"\.(?=[*/^])", "", " ".join(expression.split())).replace("^", "**").replace(":", _ALL)
    text = re.sub(r"\[([^][]*)\]", lambda listed: f"[{','.join(listed[1].replace(',', ' ').split())}]", text)
    try:
        with warnings.catch_warnings(action="error"):  # else Python prints its own complaint
            return ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError):
        raise _NotUnderstoodError from None


def _value(space: MatlabWorkspace, node: ast.expr) -> Floats:
    match node:
        case ast.Constant(value=int() | float() as number) if number < 1e300:
            return np.array(float(number))
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return _value(space, operand) * (-1.0 if isinstance(sign, ast.USub) else 1.0)
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
            one, other = _value(space, left), _value(space, right)
            if one.size != 1 and other.size != 1 and one.shape != other.shape:
                raise _NotUnderstoodError("the two sides differ in size")
            return np.asarray(_OPERATORS[type(operator)](one, other))
        case ast.List(elts=[_, *_] as items):
            return np.concatenate([_value(space, item).ravel() for item in items])
        case ast.Call(func=ast.Name(id=function), args=[argument]) if function in _FUNCTIONS:
            return np.asarray(_FUNCTIONS[function](_value(space, argument)))
        case ast.Call(args=[_, _]):
            table, rows, columns = _cells(space, node)
            return table[np.ix_(rows, columns)]
        case ast.Name() | ast.Attribute() if (key := _key(ast.unparse(node))) in space.values:
            return space.values[key].copy()
    raise _NotUnderstoodError


def _cells(space: MatlabWorkspace, node: ast.expr) -> tuple[Floats, Ints, Ints]:
    """The table, rows and columns that `table(rows, columns)` names."""
    if not isinstance(node, ast.Call) or len(node.args) != 2:
        raise _NotUnderstoodError
    table = space.values.get(_key(ast.unparse(node.func)))
    if table is None or table.ndim != 2:
        raise _NotUnderstoodError
    indices = []
    for argument, size in zip(node.args, table.shape, strict=True):
        every = np.arange(1.0, size + 1)
        wanted = every if ast.unparse(argument) == _ALL else _value(space, argument).ravel()
        if len(wanted) > size or not np.isin(wanted, every).all():
            raise _NotUnderstoodError("the table has no such row or column")
        indices.append(wanted.astype(np.int64) - 1)
    return table, indices[0], indices[1]


def _assign_cells(space: MatlabWorkspace, target: ast.expr, value: Floats) -> None:
    table, rows, columns = _cells(space, target)
    if value.size != 1 and value.shape != (len(rows), len(columns)):
        raise _NotUnderstoodError("the two sides differ in size")
    table[np.ix_(rows, columns)] = value
