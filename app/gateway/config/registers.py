"""A Modbus map's rows: where a point is, and how its words are to be understood."""

from typing import Annotated, Literal

from pydantic import Field

from app.gateway.config.fields import OTHER_STATE, WHOLE, Interpreted, Whole, Word, Written, state_key
from app.model.base import Conflicts, NonNegative, Number, Part

Table = Literal["holding", "input", "coil", "discrete"]
NumberType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
HalfOrder = Literal["high-first", "low-first"]

BIT_TABLES = ("coil", "discrete")
MOST_REGISTERS = 125
"""In one request."""
_WIDTHS = {"16": 1, "32": 2, "64": 4}


class Place(Part):
    """Where a number is in a device's memory."""

    table: Table = "holding"
    address: Word
    """From zero, as on the wire."""
    type: NumberType = "uint16"
    word_order: HalfOrder = "high-first"
    byte_order: HalfOrder = "high-first"
    bit: Annotated[int, Field(ge=0, le=63), WHOLE] | None = None
    """One bit of the number, counted from the lowest as 0."""
    scale_factor: Word | None = None
    """The address, in the same table, of an int16 power of ten by which the number is multiplied."""

    @property
    def width(self) -> int:
        return _WIDTHS[self.type[-2:]]

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + self.width)

    @property
    def span(self) -> tuple[int, int]:
        """The first address, and one past the last, that must come in one request."""
        factor = self.address if self.scale_factor is None else self.scale_factor
        return min(self.address, factor), max(self.address + self.width, factor + 1)

    def holds(self, number: int) -> bool:
        size = 2 if self.table in BIT_TABLES else 2 ** (16 * self.width)
        return bool(0 <= number < size if self.type.startswith("uint") else -size // 2 <= number < size // 2)

    def conflicts(self) -> Conflicts:
        yield from super().conflicts()
        if self.table in BIT_TABLES:
            for field in sorted(self.model_fields_set & {"type", "word_order", "byte_order", "bit", "scale_factor"}):
                yield (field,), f"has no meaning in the {self.table} table, which holds single bits"
        elif self.bit is not None and (self.type.startswith("float") or self.bit >= 16 * self.width):
            yield ("bit",), f"a {self.type} has no bit {self.bit}"
        first, end = self.span
        if end > 0x10000:
            yield ("address",), f"a {self.type} here would run past the last address, 65535"
        elif end - first > MOST_REGISTERS:
            yield ("scale_factor",), f"is too far from the value for one request of {MOST_REGISTERS} registers"
        elif self.scale_factor in self.addresses:
            yield ("scale_factor",), "is the address of the value itself"


class ReadRegister(Place, Interpreted):
    table: Table
    no_value: tuple[Whole, ...] | Literal["top-8"] | None = Field(default=None, max_length=64)
    """The raw numbers that stand for no value. By default 0x8000… if signed, and 0xFFFF… if not."""
    plus: tuple["ReadRegister", ...] = Field(default=(), max_length=16)
    """Added to it, such as the other phases."""
    times: "ReadRegister | None" = None
    """Multiplies it, such as the voltage for a limit in amps."""
    when: "ReadRegister | None" = None
    """It has a value only while this is not 0."""
    otherwise: "ReadRegister | None" = None
    """Stands in while it has no value."""

    @property
    def parts(self) -> list["ReadRegister"]:
        """Itself, and all that its value rests on."""
        others = (*self.plus, self.times, self.when, self.otherwise)
        return [self, *(part for other in others if other for part in other.parts)]

    def conflicts(self) -> Conflicts:
        yield from super().conflicts()
        for state in self.states or ():
            if state_key(state) != OTHER_STATE and not state_key(state).lstrip("-").isdigit():
                yield ("states", state), f"a register's state is a whole number, or `{OTHER_STATE}`"


class Constant(Place):
    """A register that goes with a set-point, such as its mode or its switch."""

    table: Literal["holding", "coil"] = "holding"
    value: Whole
    release: Whole | None = None
    """What it is given when the set-point is given up."""

    def conflicts(self) -> Conflicts:
        yield from super().conflicts()
        for field in sorted(self.model_fields_set & {"bit", "scale_factor"}):
            yield (field,), "has no meaning for a constant, which is written whole and raw"
        for field, number in (("value", self.value), ("release", self.release or 0)):
            if not self.holds(number):
                yield (field,), f"does not fit a {'coil' if self.table == 'coil' else self.type}"


class RevertTimer(Part):
    """A device's own timer, after which it drops a set-point that has not been written again."""

    seconds: float = Field(ge=1, le=86_400)
    address: Word | None = None
    """The holding register that takes the time. Leave it out where the device's time is fixed."""
    type: NumberType = "uint16"
    word_order: HalfOrder = "high-first"
    scale: float = Field(default=1, ge=1e-6, le=3600)
    """The seconds that one count stands for."""

    @property
    def counts(self) -> int:
        return max(round(self.seconds / self.scale), 1)

    @property
    def place(self) -> Place | None:
        if self.address is None:
            return None
        return Place.model_construct(address=self.address, type=self.type, word_order=self.word_order)

    def conflicts(self) -> Conflicts:
        if self.place and not self.place.holds(self.counts):
            yield ("seconds",), f"makes {self.counts} counts, which a {self.type} cannot hold"


class StartStop(Part):
    """The words that a controller takes as commands, each in one request."""

    start: tuple[Word, ...] = Field(min_length=1, max_length=16)
    stop: tuple[Word, ...] = Field(min_length=1, max_length=16)


class WriteRegister(Place, Written):
    table: Literal["holding", "coil"]
    commands: StartStop | None = None
    read_back: bool = True
    """False for a register that does not show what was written to it."""
    shown_at: Word | None = None
    """Where it is read back, on a device that shows the value in force at another address."""
    within: tuple[Number, Number] | None = None
    """The least and the most that the device takes, in the point's unit."""
    also_at: tuple[Word, ...] = Field(default=(), max_length=8)
    """Further addresses that take the same words, such as those of the other phases."""
    along: tuple[Constant, ...] = Field(default=(), max_length=16)
    """Written after the value each time, in this order."""
    revert: RevertTimer | None = None
    is_load: bool = False
    """For the `running` of a deferrable load, which unlike a generator's may have a `revert` or a `release`."""
    stored: bool | None = None
    """Whether the device keeps it in flash. By default, only droop gains are taken to be."""
    dead_band: NonNegative | None = None
    """The least change for which a stored register is written, in the point's unit. By default 5% of its value."""
    writes_per_day: Annotated[int, Field(ge=2, le=1000), WHOLE] = 12
    """For a stored register. At 12, a flash memory's 100,000 writes last over 20 years."""

    @property
    def shown(self) -> Place:
        return self if self.shown_at is None else self.model_copy(update={"address": self.shown_at})

    def conflicts(self) -> Conflicts:
        yield from super().conflicts()
        if self.within and self.within[0] > self.within[1]:
            yield ("within",), "must give the least first"
        if self.shown_at is not None:
            if self.commands or self.bit is not None or not self.read_back:
                yield ("shown_at",), "is for a whole number that is read back"
            yield from ((("shown_at",), cause) for _, cause in Place.conflicts(self.shown))
        if self.commands:
            for field in sorted(self.model_fields_set & {"type", "bit", "scale", "offset", "scale_factor", "also_at"}):
                yield (field,), "has no effect beside commands, which give the words themselves"
            if self.table != "holding":
                yield ("commands",), "are words, so they go to the holding table"
        width = max(len(self.commands.start), len(self.commands.stop)) if self.commands else self.width
        if (self.also_at or self.commands) and max((self.address, *self.also_at)) + width > 0x10000:
            yield ("also_at" if self.also_at else "commands",), "would run past the last address, 65535"
        if self.bit is not None and not self.read_back:
            yield ("bit",), "needs read_back, so that the register's other bits can be kept"
