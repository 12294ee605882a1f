"""What the maps of all protocols share: number types, and the way from a raw number to a point's value."""

import re
from functools import cached_property
from math import isfinite
from typing import Annotated

from pydantic import BeforeValidator, Field

from app.model.base import Conflicts, Number, Part, Text

OTHER_STATE = "other"


def _whole(given: object) -> object:
    """Manuals give addresses and marks in hexadecimal, which YAML leaves as text."""
    if isinstance(given, bool):
        raise ValueError(f"must be a number, not {str(given).lower()}")
    return int(given, 16) if isinstance(given, str) and re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", given) else given


def _flag_as_number(given: object) -> object:
    return float(given) if isinstance(given, bool) else given


WHOLE = BeforeValidator(_whole)
Whole = Annotated[int, Field(ge=-(2**63), lt=2**64), WHOLE]
Word = Annotated[int, Field(ge=0, le=0xFFFF), WHOLE]
NumberOrFlag = Annotated[Number, BeforeValidator(_flag_as_number)]


def state_key(state: str | float) -> str:
    """One spelling for each state: 3, 3.0 and 0x3 are the same, and so are `Running` and `running`."""
    text = str(state).strip().lower()
    try:
        return f"{float(str(_whole(text))):.17g}"
    except ValueError:
        return text


class Scaled(Part):
    """A point's value is the raw number × `scale` + `offset`."""

    scale: Number = 1
    offset: Number = 0

    def conflicts(self) -> Conflicts:
        if self.scale == 0:
            yield ("scale",), "must not be 0"


class Interpreted(Scaled):
    """A reading, which may be a state or a threshold in place of an amount."""

    states: dict[Text, NumberOrFlag] | None = Field(default=None, min_length=1, max_length=256)
    """The value for each raw state, and for any `other`. A state that is not listed gives no value."""
    above: Number | None = None
    """Makes a flag, which is 1 while the scaled value is above this."""

    @cached_property
    def values_by_state(self) -> dict[str, float]:
        return {state_key(state): value for state, value in (self.states or {}).items()}

    def interpret(self, raw: float | str, exponent: int = 0) -> float | None:
        if self.states is not None:
            return self.values_by_state.get(state_key(raw), self.values_by_state.get(OTHER_STATE))
        if isinstance(raw, str) or not isfinite(value := raw * self.scale * 10.0**exponent + self.offset):
            return None
        if self.above is not None:
            return float(value > self.above)
        return float(f"{value:.15g}") + 0.0  # 712 × 0.001 is 0.712, and not 0.7120000000000001

    def conflicts(self) -> Conflicts:
        yield from super().conflicts()
        if self.states is not None:
            for field in sorted(self.model_fields_set & {"scale", "offset", "above", "scale_factor"}):
                yield (field,), "has no effect beside states, which give the values themselves"


class Written(Scaled):
    safe: NumberOrFlag | None = None
    """What is written once no set-point holds, and on exit. Without it, the last set-point stays."""
