"""Reads an answer of Open-Meteo into hourly means in our units, or refuses it."""

from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from app.model.series import Floats, Series
from app.model.times import DAY_S, HOUR_S

LIGHT, AIR = "global_tilted_irradiance", "temperature_2m"
WINDS = {height_m: f"wind_speed_{height_m}m" for height_m in (10, 80, 120, 180)}

_FURTHEST_S = 30 * DAY_S


class FetchError(Exception):
    """Why a call brought no forecast, in words that a site's users may see."""

    def __init__(self, cause: str, slow_down: bool = False, wait_s: int = 0) -> None:
        """With `slow_down`, the host wants no call from us at all: for `wait_s`, if it has said how long."""
        super().__init__(cause)
        self.slow_down, self.wait_s = slow_down, wait_s


class _Variable(NamedTuple):
    least: float
    most: float
    units: dict[str, tuple[float, float]]
    """The factor and the offset to the first, which is the one that is asked for."""


_SPEEDS = {"m/s": (1.0, 0.0), "km/h": (1 / 3.6, 0.0), "mp/h": (0.44704, 0.0), "kn": (1852 / 3600, 0.0)}
VARIABLES = {
    LIGHT: _Variable(-10, 1600, {"W/m²": (1.0, 0.0), "W/m2": (1.0, 0.0)}),
    AIR: _Variable(-90, 65, {"°C": (1.0, 0.0), "°F": (5 / 9, -160 / 9)}),
    **dict.fromkeys(WINDS.values(), _Variable(0, 120, _SPEEDS)),
}


class _AnswerBody(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    hourly: dict[str, list[float | None]]
    hourly_units: dict[str, str] = {}


def read_answer(data: bytes, now_s: int) -> Series:
    """Each variable's mean over each hour, and NaN for a null. A variable that is left out is all nulls."""
    try:
        body = _AnswerBody.model_validate_json(data)
    except ValidationError as error:
        found = error.errors()[0]
        if found["type"] == "json_invalid":
            raise FetchError("the answer is not JSON") from None
        # The answer's own words could be anything, so only names that we asked for are repeated.
        place = next((name for name in ("time", *VARIABLES, "hourly", "hourly_units") if name in found["loc"]), None)
        raise FetchError(f"the answer is no forecast: {place or 'its body'}: {found['msg'].lower()}") from None
    stamps_s = _stamps_s(body, now_s)
    means = {}
    for name in VARIABLES:
        values = _column(body, name, len(stamps_s))
        # Radiation is the mean of the hour before its stamp. The others are instants, at both ends of an hour.
        means[name] = np.maximum(values[1:], 0.0) if name == LIGHT else (values[:-1] + values[1:]) / 2
    return Series(stamps_s.astype(np.int64), means)


def _stamps_s(body: _AnswerBody, now_s: int) -> Floats:
    stamps_s = np.array(body.hourly.get("time", []), float)
    if len(stamps_s) < 2 or not (stamps_s[1:] == stamps_s[:-1] + HOUR_S).all():
        raise FetchError("the answer's times are not a run of hours")
    if stamps_s[-1] <= now_s or np.abs(stamps_s - now_s).max() > _FURTHEST_S:
        raise FetchError("the answer is not for the coming days, by this machine's clock")
    return stamps_s


def _column(body: _AnswerBody, name: str, count: int) -> Floats:
    values: Floats = np.array(body.hourly.get(name, [None] * count), float)
    variable = VARIABLES[name]
    if len(values) != count:
        raise FetchError(f"the answer has {len(values)} values of {name} for {count} times")
    if np.isnan(values).all():  # then it may have no unit either
        return values
    asked = next(iter(variable.units))
    if (conversion := variable.units.get(body.hourly_units.get(name, asked))) is None:
        raise FetchError(f"the answer's {name} is in an unknown unit, and not in {asked}")
    values = values * conversion[0] + conversion[1]
    if (absurd := (values < variable.least) | (values > variable.most)).any():
        raise FetchError(f"the answer's {name} of {values[absurd][0]:g} {asked} cannot be true")
    return values
