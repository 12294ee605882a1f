"""The tables inside a JSON document: lists of records or of rows, and mappings of columns."""

from collections.abc import Iterator
from itertools import chain, islice, zip_longest
from typing import Any, NamedTuple

from app.formats.clock.stamps import has_date, looks_like_time
from app.formats.limits import MAX_COLUMNS, MAX_JSON_CELLS, check_count
from app.formats.tables.header import read_table
from app.formats.tables.table import Cell, Knows, Origin, Table

CellRows = list[list[Any]]
"""A header and its rows."""

_MOST_TABLES = 250


class _Context(NamedTuple):
    """What the mappings that hold a table say about it."""

    key: str
    """The name for values that have none of their own."""
    facts: list[list[str]]
    units: dict[str, object]


def cell_of(value: object) -> Cell:
    if isinstance(value, Cell):
        return value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return float(value) if abs(value) < 1e300 else "Infinity"
    return "" if value is None else f"a {'list' if isinstance(value, list) else 'mapping'}"


def read_json_tables(document: object, file: str, knows: Knows) -> list[Table]:
    finder = _Finder(file, knows)
    tables: list[Table] = []
    grids = list(islice(finder.grids(document, _Context("value", [], {})), _MOST_TABLES + 1))
    check_count(len(grids), _MOST_TABLES, file, "tables")
    for (header, *body), context in grids:
        header = [f"{name} [{unit}]" if (unit := context.units.get(str(name))) else name for name in header]
        rows = enumerate([cell_of(value) for value in row] for row in (header, *body))
        tables.append(read_table(rows, Origin(file, "json"), knows, context.facts))
    return tables


def _is_scalar(value: object) -> bool:
    return not isinstance(value, dict | list)


def _units(given: object, context: _Context) -> dict[str, object]:
    return given if isinstance(given, dict) else context.units


class _Finder:
    def __init__(self, name: str, knows: Knows) -> None:
        self._name = name
        self._knows = knows

    def grids(self, node: object, context: _Context) -> Iterator[tuple[CellRows, _Context]]:
        if isinstance(node, dict) and node:
            yield from self._mapping(node, context)
        elif isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
            yield from self._list_of_mappings(node, context)
        elif isinstance(node, list) and node and all(isinstance(item, list) for item in node):
            has_header = all(isinstance(cell, str) and not looks_like_time(cell) for cell in node[0])
            yield (node if has_header else [["time", context.key], *node]), context

    def _mapping(self, node: dict[str, Any], context: _Context) -> Iterator[tuple[CellRows, _Context]]:
        own = [[name, str(value)] for name, value in node.items() if _is_scalar(value)]
        key = next((value for _, value in own if self._knows(value)), context.key)
        context = _Context(key, [*own[:50], *context.facts], _units(node.get("units"), context))
        if grid := self._split(node) or self._rows_by_time(node) or self._columns(node) or self._keyed_columns(node):
            yield grid, context
            return
        for name, child in node.items():
            inner_key = name if self._knows(name) or not self._knows(key) else key
            yield from self.grids(child, _Context(inner_key, context.facts, _units(node.get(f"{name}_units"), context)))

    def _list_of_mappings(self, items: list[dict[str, Any]], context: _Context) -> Iterator[tuple[CellRows, _Context]]:
        """Records; or whole series, each with its name and its own list of values."""
        if any(isinstance(value, list) and len(value) > 1 for value in items[0].values()):
            inner = [found for item in items[: _MOST_TABLES + 1] for found in self.grids(item, context)]
            if any(self._knows(str(name)) for grid, _ in inner for name in grid[0]):
                yield from inner
                yield from (found for item in items[_MOST_TABLES + 1 :] for found in self.grids(item, context))
                return
        grid = self._records(items)
        if self._knows(context.key) and not any(map(self._knows, grid[0])):
            grid[0] = [context.key if name.lower() in ("value", "v", "y") else name for name in grid[0]]
        yield grid, context

    def _split(self, node: dict[str, Any]) -> CellRows | None:
        """A list of column names beside a list of rows."""
        names, rows = node.get("columns"), node.get("data", node.get("values"))
        if not (isinstance(names, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows)):
            return None
        if isinstance(index := node.get("index"), list):
            return [["index", *names], *([time, *row] for time, row in zip(index, rows, strict=False))]
        return [names, *rows]

    def _rows_by_time(self, node: dict[str, Any]) -> CellRows | None:
        """A record for each time, or a single record."""
        if looks_like_time(next(iter(node))) and all(isinstance(value, dict) for value in node.values()):
            return self._records([{"time": time, **values} for time, values in node.items()])
        is_record = all(map(_is_scalar, node.values())) and any(map(self._knows, node))
        return self._records([node]) if is_record and any(has_date(str(value)) for value in node.values()) else None

    def _columns(self, node: dict[str, Any]) -> CellRows | None:
        """Lists side by side, one of them of times."""
        lists = {name: cells for name, cells in self._flat(node).items() if isinstance(cells, list) and cells}
        columns = {name: cells for name, cells in lists.items() if all(map(_is_scalar, cells))}
        if len(columns) < 2 or not any(looks_like_time(str(columns[name][0])) for name in columns.keys() & node):
            return None
        self._check_size(len(columns), max(map(len, columns.values())))
        return [list(columns), *map(list, zip_longest(*columns.values()))]

    def _keyed_columns(self, node: dict[str, Any]) -> CellRows | None:
        """Columns that map each time, or each row's number, to a value."""
        columns = {name: cells for name, cells in node.items() if isinstance(cells, dict) and cells}
        columns = {
            name: cells
            for name, cells in columns.items()
            if next(iter(cells))[:1].isdigit() and all(map(_is_scalar, cells.values()))
        }
        if not columns:
            return None
        keys = dict.fromkeys(chain.from_iterable(columns.values()))
        self._check_size(len(columns), len(keys))
        return [["index", *columns], *([key, *(cells.get(key) for cells in columns.values())] for key in keys)]

    def _records(self, items: list[dict[str, Any]]) -> CellRows:
        records = [self._flat(item) for item in items]
        names = list(dict.fromkeys(chain.from_iterable(records)))
        self._check_size(len(names), len(records))
        return [names, *([record.get(name) for name in names] for record in records)]

    def _check_size(self, columns: int, rows: int) -> None:
        check_count(columns, MAX_COLUMNS, self._name, "columns")
        check_count(columns * rows, MAX_JSON_CELLS, self._name, "cells in JSON")

    def _flat(self, record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
        """A nested value goes by its own key if the site knows that, and otherwise by its path, as `wind.speed`."""
        flat: dict[str, Any] = {}
        for name, value in record.items():
            path = prefix + name
            inner = self._flat(value, f"{path}.") if isinstance(value, dict) else {path: value}
            if prefix and not isinstance(value, dict) and self._knows(name) and not self._knows(path):
                inner = {name: value}
            for inner_name, inner_value in inner.items():
                # Two values of one name stay apart, so that their clash is found.
                flat[inner_name + " " * (inner_name in flat)] = inner_value
        return flat
