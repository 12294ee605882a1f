"""Starts, lost load and the last charge are dear, so a meter's fault must not pass for one of them."""

import numpy as np
from scipy.ndimage import median_filter

from app.estimation.meters.flags import COOL_DOWN_S
from app.model.assets.demand import Load
from app.model.assets.units import Battery, Generator
from app.model.series import Flags, Floats, Series, held_forward
from app.studies.history import PlantHistory

_IDLE_SHARE, _LOADED_SHARE = 0.01, 0.05
"""Of a generator's rating."""
_PART_TIME_SHARE = 0.9
"""A generator whose mean is below this share of its least power ran for only part of the step."""
_SOC_SPIKE = 0.05
_EXACT_SHARE, _METER_SHARE = 1e-4, 0.1
"""Two meters of one load are the same within the first share, and may differ by the second."""
_RARE_SHARE = 0.05


def running_share(unit: Generator, history: Series, kw: Floats) -> Floats:
    """Of each step. A little output is a start or a stop beside a step under load, and anywhere else it is noise."""
    gives, flag = kw > _IDLE_SHARE * unit.max_kw, history.get(unit.points.running, 0) > 0.5
    is_loaded = (kw >= _LOADED_SHARE * unit.max_kw) & (flag | (kw >= unit.min_kw / 2))
    by_output = np.where(kw >= _PART_TIME_SHARE * unit.min_kw, 1.0, kw / (unit.min_kw or 1.0))
    # A flag that is sent on change may have missed its stop in a gap, or be stuck.
    is_heard = held_forward(np.where(gives | ~flag, 1.0, np.where(np.isnan(kw), 0.0, np.nan))) != 0
    may_idle = unit.min_kw <= _LOADED_SHARE * unit.max_kw or _near(history, is_loaded, COOL_DOWN_S)
    return np.where(flag & is_heard & may_idle, 1.0, np.where(gives & _near(history, is_loaded, 1), by_output, 0.0))


def _near(history: Series, flags: Flags, within_s: int) -> Flags:
    """The steps that have a flag, or are less than this long from one that has."""
    ends_s, starts_s = np.append(-np.inf, history.edges_s[1:][flags]), np.append(history.times_s[flags], np.inf)
    before = np.cumsum(flags)
    gaps_s = np.minimum(history.times_s - ends_s[before], starts_s[before] - history.edges_s[1:])
    return np.asarray(gaps_s < within_s)


def end_soc(battery: Battery, history: PlantHistory, kw: Floats) -> Floats:
    """A row's charge may be that of its end, its middle or its start. Its power shows which, and shows up a spike."""
    gain = battery.conversion.gain_kwh(kw, history.hours) / battery.capacity_kwh
    if np.isnan(read := history.get(battery.points.soc, np.nan)).all():
        return np.asarray(battery.initial_soc + np.nancumsum(gain * (history.times_s >= history.from_s)))
    readings = (read + share * gain for share in (0.0, 0.5, 1.0))
    soc = min(readings, key=lambda ends: np.nansum(abs(np.diff(ends) - gain[1:])))
    known = ~np.isnan(soc)
    uncounted = (soc - np.nancumsum(gain))[known]
    spike = uncounted - median_filter(uncounted, 5, mode="mirror")
    soc[known] -= np.where(abs(spike) > _SOC_SPIKE, spike, 0.0)
    return soc


def shed_and_wanted_kw(
    load: Load, history: Series, kw: Floats, unaccounted_kw: Floats, was_short: Flags
) -> tuple[Floats, Floats]:
    """What the load lacked of its demand is shed only if the supply lacked it too, and no meter's error explains it.

    A small lack counts where the plant had nothing to spare, or where its two meters otherwise agree.
    """
    read_kw = history.get(load.points.demand_kw, np.nan)
    size_kw = np.fmax(np.fmax(read_kw, kw), 1e-9)
    lacking = np.nan_to_num((read_kw - kw) / size_kw)
    compared = lacking[read_kw > 0] if (read_kw > 0).any() else np.zeros(1)
    is_shifted = load.shift_share > 0 and compared.min() < -_EXACT_SHARE  # it has drawn above its demand
    do_agree = np.mean((abs(compared) > _EXACT_SHARE) & (abs(compared) < _METER_SHARE)) < _RARE_SHARE
    bias, noise = 2 * np.quantile(compared, _RARE_SHARE), -1.5 * compared.min()
    error = np.maximum(np.where(was_short | do_agree, _EXACT_SHARE, _METER_SHARE), max(bias, noise))
    lacking_kw = lacking * size_kw - unaccounted_kw.clip(0)
    shed_kw = np.where(lacking_kw > size_kw * (load.shift_share + _METER_SHARE if is_shifted else error), lacking_kw, 0)
    return shed_kw, np.where(is_shifted & ~np.isnan(read_kw), read_kw, kw + shed_kw)
