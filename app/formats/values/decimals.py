"""Which mark a column uses for decimals."""

from collections.abc import Callable, Collection, Sequence
from functools import cached_property

from app.formats.tables.table import Cell, Table
from app.formats.text import setting, shown
from app.formats.values.numbers import ambiguous_number, as_lines, proven_decimal
from app.model.errors import InputError


class Decimals:
    """Evidence counts in this order: the column's cells, other columns, the plausible range, the CSV separator."""

    def __init__(self, table: Table, time_columns: Collection[int], given: str | None) -> None:
        self._table = table
        self._columns = [index for index in range(len(table.header)) if index not in time_columns]
        self._given = given
        self.used = given or "point"

    @cached_property
    def _of_file(self) -> str | None:
        proven = {proven_decimal(as_lines(self._table.cells(index))) for index in self._columns} - {None}
        return proven.pop() if len(proven) == 1 else None

    def of(self, cells: Sequence[Cell], name: str, is_plausible: Callable[[str], bool]) -> str:
        """`is_plausible` tells whether the values suit their point when read with a mark."""
        lines = as_lines(cells)
        if not (decimal := self._given or proven_decimal(lines)):
            if (number := ambiguous_number(lines)) is None:
                return "point"
            decimal = self._of_file or self._by_convention(number, name, is_plausible)
        self.used = decimal if decimal == "comma" else self.used
        return decimal

    def _by_convention(self, number: str, name: str, is_plausible: Callable[[str], bool]) -> str:
        as_decimal, as_thousands = ("comma", "point") if "," in number else ("point", "comma")
        separator = self._table.origin.separator
        if (as_decimal == "point" and separator != ";") or not is_plausible(as_thousands):
            return as_decimal
        fix = setting("decimal: point or comma")
        if as_decimal == "comma" and separator in (",", ";"):
            decimal = "comma" if separator == ";" else "point"
            meaning = number.replace(",", "." if decimal == "comma" else "")
            self._table.warnings.append(f"in {shown(name)}, {number} is read as {meaning}; if that is wrong, {fix}")
            return decimal
        cause = f"{number} is ambiguous: no cell tells whether its {as_decimal} marks decimals or thousands"
        raise InputError.at(f"{self._table.name}, column {shown(name)}", f"{cause}; {fix}")
