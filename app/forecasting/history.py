"""A forecast from a point's own past: its usual value at each hour of the day."""

from datetime import datetime, tzinfo
from typing import Literal, NamedTuple

import numpy as np

from app.model.series import Floats
from app.model.times import DAY_S, HOUR_S

Shape = Literal["load", "solar", "flat"]

# An hour's mean follows about this many days. Wind has no daily shape worth learning, so its one mean follows longer.
REMEMBERED_DAYS = 5.0
FLAT_REMEMBERED_HOURS = 24 * 14.0
_BINS = {"load": 48, "solar": 24, "flat": 1}


class Profile(NamedTuple):
    """Means by local hour, and the hours of readings behind each. A load has weekdays first, then weekends."""

    means: tuple[float, ...] = ()
    hours: tuple[float, ...] = ()


def learn_profile(profile: Profile, shape: Shape, zone: tzinfo, readings: list[tuple[int, float, float]]) -> Profile:
    """Each reading is its time, its value and the hours that it stands for."""
    blank = [0.0] * _BINS[shape]
    fits = len(profile.means) == len(blank)
    means, hours = list(profile.means if fits else blank), list(profile.hours if fits else blank)
    most_hours = FLAT_REMEMBERED_HOURS if shape == "flat" else REMEMBERED_DAYS
    for time_s, value, weight in readings:
        local = datetime.fromtimestamp(time_s - 1, zone)
        place = (local.hour + 24 * (local.weekday() >= 5)) % len(means)
        hours[place] = round(min(hours[place] + weight, most_hours), 4)
        means[place] = round(means[place] + (value - means[place]) * min(weight / hours[place], 1.0), 4)
    return Profile(tuple(means), tuple(hours))


def usual_values(profile: Profile, shape: Shape, zone: tzinfo, times_s: Floats) -> Floats:
    """An hour never seen is taken as dark for solar, and for a load as the mean of those that were."""
    means, hours = np.array(profile.means), np.array(profile.hours)
    if not hours.any():
        return np.zeros(len(times_s))
    if len(means) == 1:
        return np.full(len(times_s), means[0])
    if len(means) == 48:
        # A kind of day with few readings leans on the other kind.
        other_weight = 0.2 * np.minimum(np.roll(hours, 24), 1)
        means = (means * hours + np.roll(means, 24) * other_weight) / np.maximum(hours + other_weight, 1e-9)
        hours = hours + other_weight
    means = np.where(hours > 0, means, 0.0 if shape == "solar" else np.average(means, weights=hours))
    offset = datetime.fromtimestamp(times_s[0], zone).utcoffset()
    local_s = times_s + (offset.total_seconds() if offset else 0)
    weekend = (local_s // DAY_S + 3) % 7 >= 5  # the epoch fell on a Thursday
    hour = local_s % DAY_S / HOUR_S - 0.5
    first, part = np.floor(hour).astype(int), hour % 1
    day = 24 * weekend * (len(means) == 48)
    return np.asarray(means[day + first % 24] * (1 - part) + means[day + (first + 1) % 24] * part)
