"""What every primitive has."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from app.model.series import Amount, Flags, Floats, steady

SLACK_MINUTES = 1e-6
"""Times that are closer than this count as equal."""
ZERO_KW = 1e-7


class Group(IntEnum):
    """What a primitive does in the merit order. Of offers at one price, an earlier group's are taken first."""

    RENEWABLE = 0
    CONTROLLABLE_LOAD = 1
    TIE = 2
    STORE = 3
    GENERATION = 4
    SHEDDING = 5


@dataclass(frozen=True, eq=False, kw_only=True, init=False)
class Primitive:
    id: str
    kw_point: str
    sign: int = 1
    """The point is this times the power: -1 for what only ever draws."""
    group: Group
    available: Flags
    low_kw: Floats
    high_kw: Floats
    held_kw: Floats | None = None
    """The power at which it is fixed, and NaN in the steps in which it is free."""
    feed_price: Floats
    draw_price: Floats
    """What a kWh that it draws is worth."""
    emission_price: float = 0.0
    """What the objective adds to `feed_price` for the gases."""
    firm_kw: Floats
    reserve_share: Floats
    """Its spinning reserve is this share of `firm_kw` less its power."""
    most_reserve_kw: float = np.inf
    """As much as its droop and its ramp can add."""
    shares_load: Flags | bool = False
    """The steps in which, if it runs, it gives the same share of its `high_kw` as all others that have this."""

    def __init__(self, **fields: Any) -> None:
        """A frozen dataclass's own takes four times as long, which tells on a fleet. Defaults stay on the class."""
        if not fields.keys() <= self.__dataclass_fields__.keys():
            raise TypeError(
                f"{type(self).__name__} has no field {min(fields.keys() - self.__dataclass_fields__.keys())}"
            )
        object.__setattr__(self, "__dict__", fields)

    @property
    def sharing_kw(self) -> Floats:
        return self.high_kw * self.shares_load

    @property
    def held(self) -> Flags:
        return steady(False, len(self.low_kw)) if self.held_kw is None else ~np.isnan(self.held_kw)

    @property
    def allowed_kw(self) -> tuple[Floats, Floats]:
        """Its range, narrowed to one power wherever it is held."""
        if self.held_kw is None:
            return self.low_kw, self.high_kw
        return np.where(self.held, self.held_kw, self.low_kw), np.where(self.held, self.held_kw, self.high_kw)

    def point_range(self, low_kw: Amount, high_kw: Amount) -> tuple[Amount, Amount]:
        """A range of its power, as a range of its point."""
        return (low_kw, high_kw) if self.sign > 0 else (0.0 - high_kw, 0.0 - low_kw)

    def first_range_kw(self) -> tuple[float, float]:
        """What it can reach in the first step, from the state that it starts in."""
        return float(self.low_kw[0]), float(self.high_kw[0])

    def marginal_price(self, kw: Floats | float) -> Floats:
        return np.where(kw < 0, self.draw_price, self.feed_price)
