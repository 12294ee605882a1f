"""Which requests read a set of places. Neighbours go together, and a value always with its scale factor."""

from collections.abc import Iterable
from typing import NamedTuple

from app.gateway.config.registers import Place, Table


class Span(NamedTuple):
    table: Table
    first: int
    end: int

    @classmethod
    def of(cls, place: Place) -> "Span":
        return cls(place.table, *place.span)


class RegisterBlock(NamedTuple):
    """One request, and the spans that it serves."""

    whole: Span
    spans: tuple[Span, ...]

    @classmethod
    def over(cls, spans: tuple[Span, ...]) -> "RegisterBlock":
        return cls(Span(spans[0].table, min(s.first for s in spans), max(s.end for s in spans)), spans)

    def halves(self) -> list["RegisterBlock"]:
        """For a device that refuses a request which touches an address that it does not have."""
        middle = len(self.spans) // 2
        return [RegisterBlock.over(self.spans[:middle]), RegisterBlock.over(self.spans[middle:])]


def plan_blocks(places: Iterable[Place], max_registers: int, max_skipped: int) -> list[RegisterBlock]:
    blocks: list[RegisterBlock] = []
    for span in sorted({Span.of(place) for place in places}):
        last = blocks[-1].whole if blocks else None
        is_near = last and last.table == span.table and span.first - last.end <= max_skipped
        if last and is_near and span.end - last.first <= max_registers:
            blocks[-1] = RegisterBlock.over((*blocks[-1].spans, span))
        else:
            blocks.append(RegisterBlock.over((span,)))
    return blocks
