"""What the lines above and below a table say of its values: their units, and the mark for a missing one."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from app.formats.clock.stamps import LABEL
from app.formats.values.named_units import suits, unit_within
from app.formats.values.numbers import FLAG_WORDS

Remarks = Sequence[Sequence[str]]
"""The cells of each line."""

# A unit in a title, as in "Load in MW". One before a number, as in "Capacity (MW): 5", is that number's own.
_MENTIONED_UNIT = re.compile(r"(?:\b(?:in|en) |[\[(])([^\s,;:()\[\]]++)(?![\])]?[\s:=,;]*[-+]?[\d.,]+\s*$)")
_UNIT_KEY = re.compile(r"(\w+ )?(units?|\w*einheit|unit[ée]|eenheid|unidad|uom)( of \w+)?")
_MISSING_WORDS = re.compile(
    r"missing|no.?(data|value)|fill.?value|invalid|not available|unavailable|null.?value|fehl|manquant|ontbre|faltante"
    r"|mancant|ausente|ausfall|\bgaps?\b"
)
# "Missing values: 3" counts them, so a mark has to look like one.
_MARK = re.compile(r"(?<![\w.:/-])(-\d+(?:\.\d+)?|9{3,}(?:\.[09]+)?|32767|65535|nan)(?![\w%]|[.:/-]\d)")
_QUOTED_MARK = re.compile(r"""(?:as|by|with|[:=])\s*["']([^"'\s]{1,12})["']""")
_CALLED_A_MARK = re.compile(
    r"(?:\bvalue|_value|waarde|wert|code|indicator|mark|marker|flag|kennung)\s*[:=,] ?(\S{1,8})$|[:=] ?([^\d\s]{1,3})$"
)
_LONGEST_LINE, _LONGEST_FACT = 1_000, 200
_TOKEN = re.compile(r"\w{60,}")
"""A key or a signature, which says nothing and would make patterns slow."""


def facts_in(remarks: Remarks) -> Iterator[tuple[str, str]]:
    """Keys and values: side by side, as `key: value`, or as a row of keys over a row of values."""
    pairs = [(row[0], row[1]) for row in remarks if len(row) > 1 and not any(row[2:])]
    pairs += [(cut[0], cut[1]) for row in remarks for cell in row if len(cut := re.split("[:=]", cell, maxsplit=1)) > 1]
    pairs += [pair for upper, lower in pairwise(remarks) if all(upper[:3]) for pair in zip(upper, lower, strict=False)]
    for key, value in pairs:
        yield " ".join(re.findall(r"[^\W_]+", _cut(key, _LONGEST_FACT).lower())), _cut(value, _LONGEST_FACT).strip()


def _cut(text: str, longest: int) -> str:
    return _TOKEN.sub("", text[:longest])


def lines_of(remarks: Remarks) -> list[str]:
    """Each line as one text, which the table's separator may have cut."""
    return [_cut(", ".join(filter(None, row)), _LONGEST_LINE) for row in remarks]


def mentions(text: str, name: str) -> re.Match[str] | None:
    """Where a column's name stands in a text, whole. A short name, such as `P`, must have its letter case too."""
    return re.search(rf"(?<![\w.]){re.escape(name)}(?!\w|\.\w)", text, re.IGNORECASE if len(name) > 3 else re.NOFLAG)


def unit_of_column(remarks: Remarks, name: str, others: Sequence[str], point: str) -> str:
    """The unit in a legend, such as `P: PV system power (W)`. It stands before any of the `others` is named."""
    found = set()
    for line in lines_of(remarks):
        if (own := mentions(line, name)) and not LABEL.match(line[: own.start()]):  # "Total Load (kWh)" is a sum
            rest = line[own.end() :]
            named = (re.search(rf"""[,;] *["']?{re.escape(other)}(?!\w)""", rest) for other in others if other in rest)
            rest = rest[: min((match.start() for match in named if match), default=len(rest))]
            is_rating = re.search(r"\d[ ,]*[kM]?W|[kM]?Wh?[\])]?[\s:=,;]*[-+]?\d[\d.,]*\s*$", rest)
            found.add("" if is_rating else unit_within(rest.strip(), point))
    found.discard("")
    return found.pop() if len(found) == 1 else ""


def unit_of_table(remarks: Remarks, point: str, in_prose: bool) -> str:
    """A unit that is given for all values of this point's kind: `Unit: MW`, `Prices in €/MWh`."""
    stated = [value for key, value in facts_in(remarks) if _UNIT_KEY.fullmatch(key)]
    stated += [unit for row in remarks for unit in _MENTIONED_UNIT.findall(" ".join(row)) if in_prose]
    fitting = {unit for unit in (unit.rstrip(".") for unit in stated) if suits(unit, point)}
    return fitting.pop() if len(fitting) == 1 else ""


def missing_marks(remarks: Remarks) -> list[str]:
    texts = [line.lower() for line in (*lines_of(remarks), *map(": ".join, facts_in(remarks)))]
    clauses = [clause for text in texts for clause in re.split(r"; |\. | / ", text) if _MISSING_WORDS.search(clause)]
    # Of a line with several facts, only the cell with the word and the next one count.
    near = [
        re.search(rf"(?:^|(?<=,))[^,]*(?:{_MISSING_WORDS.pattern})[^,]*(?:,[^,:=]*(?=,|$))?", clause)
        for clause in clauses
    ]
    texts = [match[0].strip() for match in near if match]
    found = [mark for text in texts for pattern in (_MARK, _QUOTED_MARK) for mark in pattern.findall(text)]
    found += [called[1] or called[2] for text in texts if (called := _CALLED_A_MARK.search(text))]
    found = [mark for mark in found if mark not in FLAG_WORDS]
    return list(dict.fromkeys(found))[:20]
