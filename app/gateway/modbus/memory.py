"""Reads a set of places from a unit, in as few requests as the unit allows."""

from collections.abc import Iterable

from app.gateway.config.registers import Place
from app.gateway.modbus.blocks import RegisterBlock, Span, plan_blocks
from app.gateway.modbus.line import UnitClient
from app.gateway.modbus.wire import ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, RefusedError
from app.gateway.modbus.words import RawWords

OF_THE_REQUEST = (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, 4)
"""Refusals that one bad address can cause. Some devices answer that with 4, a failure of their own."""


class UnitMemory:
    """What the last poll found."""

    def __init__(self, client: UnitClient, places: Iterable[Place]) -> None:
        self._client = client
        self._planned = plan_blocks(places, client.link.max_registers, client.link.max_skipped)
        self._blocks = self._planned
        self._words: dict[Span, list[int]] = {}
        self.refusals: dict[Span, RefusedError] = {}

    async def poll(self) -> None:
        """A refused request is split until only the bad places are lost. Raises DeviceError for any other failure."""
        words, refusals = dict[Span, list[int]](), dict[Span, RefusedError]()
        done, waiting = list[RegisterBlock](), self._blocks[::-1]
        if not waiting:
            await self._client.connect()
        while waiting:
            table, first, end = (block := waiting.pop()).whole
            try:
                answer = await self._client.read(table, first, end - first)
                words |= {span: answer[span.first - first : span.end - first] for span in block.spans}
            except RefusedError as refusal:
                if refusal.code not in OF_THE_REQUEST:
                    raise
                if len(block.spans) > 1:
                    waiting += block.halves()[::-1]
                    continue
                refusals[block.whole] = refusal
            done.append(block)
        # A device that refuses everything, as one that is starting up may, has said nothing about its addresses.
        self._blocks, self._words, self.refusals = done if words else self._planned, words, refusals

    @property
    def refuses_all(self) -> RefusedError | None:
        return None if self._words else next(iter(self.refusals.values()), None)

    def __call__(self, place: Place) -> RawWords | None:
        span = Span.of(place)
        if (words := self._words.get(span)) is None:
            return None
        start = place.address - span.first
        factor = 0 if place.scale_factor is None else words[place.scale_factor - span.first]
        return RawWords(tuple(words[start : start + place.width]), factor)

    async def refresh(self, place: Place) -> RawWords:
        """Read one place again. Raises DeviceError."""
        table, first, end = span = Span.of(place)
        self._words[span] = await self._client.read(table, first, end - first)
        raw = self(place)
        assert raw is not None
        return raw
