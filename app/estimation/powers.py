"""What the loads wanted and the renewables could have given, which shedding and curtailment hide from the meters."""

from collections.abc import Container, Mapping
from functools import reduce
from math import inf, isnan

import numpy as np

from app.estimation.meters.balance import power_signs
from app.estimation.meters.intake import derived_samples
from app.estimation.step import MeteredStep
from app.estimation.units.asked import are_all_at_limit, has_outlet, has_spare_power, is_slow
from app.estimation.units.room import FULL_SHARE, is_clipped
from app.model.assets.demand import Load
from app.model.assets.inverter import Inverter
from app.model.assets.renewables import Renewable
from app.model.base import once_per_part
from app.model.points import SITE, AssetPoints, asset_of
from app.model.series import Floats, Ints, Readings, Samples
from app.model.site import Site

# Output this close to `limit_kw`, as shares of the rating and of that limit, counts as curtailed.
AT_LIMIT_SHARES = (0.01, 0.03)
# Two meters of one load agree within this share. A renewable's do within a share of its rating.
DEMAND_SHARE, AVAILABLE_SHARE, WEATHER_SHARE = 0.06, 0.05, 0.25
# A renewable that something holds back is counted on for this much more of its rating, to find out if it has that.
TRIAL_SHARE, MOST_TRIAL_SHARE = 0.1, 0.25
# Where there is a forecast to go by, that waits for this long.
TRIAL_AFTER_S = 30 * 60


def uncontrolled_powers(site: Site, means: Readings, told: Mapping[str, float], known: Container[str]) -> Readings:
    """Each `demand_kw` and `available_kw`, by its own meters alone. `known` has those with earlier samples."""
    if not means:
        return {}
    found = {load.points.demand_kw: _demand_kw(load, means, told, known) for load in site.loads}
    found |= {source.points.available_kw: _available_kw(site, source, means, told) for source in site.renewables}
    return {point: samples for point, samples in found.items() if samples}


def past_powers(site: Site, readings: Readings) -> Readings:
    """The same of readings that come long after their time, such as a historian's export."""
    derived = {point: samples for point, (_, samples) in derived_samples(site, {}, readings)}
    return uncontrolled_powers(site, {**readings, **derived}, {}, ())


def unmetered_loads(site: Site, means: Readings, metered: Container[str]) -> Readings:
    """What the loads with no meter drew, at the times at which everything else was read."""
    loads = [load for load in site.loads if load.points.kw not in metered and load.points.demand_kw not in metered]
    signs = {point: sign for point, sign in power_signs(site).items() if all(point != x.points.kw for x in loads)}
    if not loads or not signs or not all(point in means for point in signs):
        return {}
    times_s = reduce(np.intersect1d, (means[point].times_s for point in signs))
    kw = sum(sign * means[point].values[means[point].times_s.searchsorted(times_s)] for point, sign in signs.items())
    for inverter in site.inverters:
        dc_kw = _dc_kw(inverter, means, times_s)
        kw = kw + inverter.ac_kw(dc_kw) - dc_kw
    weights = np.array([load.max_kw or 1.0 for load in loads])
    shares = zip(loads, weights / weights.sum(), strict=True)
    return {load.points.kw: Samples(times_s, np.maximum(kw, 0.0) * share) for load, share in shares if len(times_s)}


def _demand_kw(load: Load, means: Readings, told: Mapping[str, float], known: Container[str]) -> Samples | None:
    """As measured; or else what it draws, but not while it is shed or dark, unless nothing better is known."""
    points = load.points
    if points.demand_kw in means or not (drawn := means.get(points.kw)):
        return means.get(points.demand_kw)
    if not told.get(points.shed_kw) and drawn.values[-1] > 0:
        return Samples(drawn.times_s, drawn.values - told.get(points.shifted_kw, 0.0))
    return None if points.demand_kw in known else drawn


def _available_kw(site: Site, source: Renewable, means: Readings, told: Mapping[str, float]) -> Samples | None:
    """As measured, or from the weather; or else its output, but not while it is curtailed or clipped."""
    if source.points.available_kw in means or not (output := means.get(source.points.kw)):
        return means.get(source.points.available_kw)
    free = output.values < _curtailed_above_kw(source, told)
    for inverter in (each for each in site.inverters if source.id in each.assets):
        free &= _dc_kw(inverter, means, output.times_s) < FULL_SHARE * inverter.dc_range_kw[1]
    return Samples(output.times_s[free], output.values[free]) if free.any() else None


def _dc_kw(inverter: Inverter, means: Readings, times_s: Ints) -> Floats:
    """The sum of those powers behind it that were read."""
    read = (means.get(AssetPoints.of(name).kw) for name in inverter.assets)
    return sum((np.interp(times_s, *samples) for samples in read if samples), np.zeros(len(times_s)))


def _curtailed_above_kw(source: Renewable, told: Mapping[str, float]) -> float:
    if (limit_kw := told.get(source.points.limit_kw, inf)) >= source.rated_kw:
        return inf
    return limit_kw - AT_LIMIT_SHARES[0] * source.rated_kw - AT_LIMIT_SHARES[1] * limit_kw


def checked_demand_kw(step: MeteredStep, load: Load, known: Container[str]) -> float | None:
    """The step's demand, or None where it cannot be known."""
    points, told = load.points, step.told
    kw, demand_kw, shifted_kw = step.value(points.kw), step.value(points.demand_kw), told.get(points.shifted_kw, 0.0)
    if not isnan(demand_kw):
        if points.kw in step.confirmed and (step.is_steady or (step.in_shadow and not load.shift_share)):
            _check_demand_meter(step, load)
        return _first_rise_kw(step, load) or step.value(points.demand_kw)
    if isnan(kw):
        return None
    is_short = not step.is_connected and step.orders and (is_slow(step) or are_all_at_limit(step, 1))
    is_dark = step.is_dark or (kw <= 0 and not _is_live(step))
    is_hidden = is_dark or is_short or kw >= (1 - DEMAND_SHARE) * told.get(points.limit_kw, inf)
    # What it drew is then only the least that it wanted, which is news only if that is more than was expected.
    if is_hidden and points.demand_kw in known and not kw - shifted_kw > step.expected.get(points.demand_kw, inf):
        return None
    return max(kw - shifted_kw, 0.0)


def _first_rise_kw(step: MeteredStep, load: Load) -> float | None:
    """A lone meter of demand may be ahead of the others, so a rise that could be served is acted on for one step."""
    fault = step.faults.get(load.points.demand_kw)
    if fault is None or load.points.demand_kw not in step.bases or load.points.kw in step.means:
        return None
    return fault.read if fault.steps == 1 and fault.estimate < fault.read <= most_supply_kw(step.site) else None


@once_per_part
def most_supply_kw(site: Site) -> float:
    tie_kw = 0.0 if site.grid is None else inf if site.grid.max_import_kw is None else site.grid.max_import_kw
    return tie_kw + sum(each.rating_kw for each in (*site.units, *site.renewables))


def _is_live(step: MeteredStep) -> bool:
    """Whether anything shows that the bus has power, so that a load which draws nothing wants nothing."""
    sources = (*step.site.units, *step.site.renewables)
    is_fed = any(step.value(source.points.kw) > AVAILABLE_SHARE * source.rating_kw for source in sources)
    return step.is_connected or is_fed or step.value(SITE.frequency_hz) > 0


def _check_demand_meter(step: MeteredStep, load: Load) -> None:
    """A load draws its demand, but for what is shed or shifted; and it need not shift all that it is told to."""
    points, shifted_kw = load.points, step.told.get(load.points.shifted_kw, 0.0)
    drawn, demand = step.means[points.kw], step.means[points.demand_kw]
    tolerance_kw = DEMAND_SHARE * max(drawn.mean, demand.mean) + drawn.doubt + demand.doubt
    lacking_kw = demand.mean + min(shifted_kw, 0.0) - drawn.mean
    is_low = drawn.mean > demand.mean + max(shifted_kw, 0.0) + tolerance_kw
    may_be_shed = points.limit_kw in step.told or step.in_shadow
    if is_low or (lacking_kw > tolerance_kw and not may_be_shed and has_spare_power(step, lacking_kw)):
        is_plain = abs(lacking_kw) > 4 * tolerance_kw
        step.blame(points.demand_kw, max(drawn.mean - shifted_kw, 0.0), "what the load draws", is_plain)
    elif lacking_kw <= tolerance_kw:
        step.confirmed.add(points.demand_kw)
        step.absolve(points.demand_kw)


def checked_available_kw(step: MeteredStep, source: Renewable, forecasts: Container[str]) -> tuple[float | None, int]:
    """The power that was available, or None; and for how many steps the lack of an outlet has hidden that."""
    points, kw = source.points, step.value(source.points.kw)
    is_curtailed = kw >= _curtailed_above_kw(source, step.told)
    if points.available_kw in step.means:
        if (points.kw in step.confirmed or points.kw in step.bases) and (step.is_steady or step.in_shadow):
            _check_available_meter(step, source)
        if points.available_kw in step.bases or points.available_kw not in step.faults or isnan(kw):
            return step.value(points.available_kw), 0
    if isnan(kw) or step.is_dark:
        return None, 0
    expected_kw, slack_kw = step.expected.get(points.available_kw, inf), 0.03 * source.rated_kw
    is_free = not source.curtailable or (has_outlet(step, throughout=False) and not is_clipped(step, source))
    if is_curtailed or kw <= slack_kw / 3 or is_free:
        return None if is_curtailed and kw <= expected_kw else kw, 0
    steps = step.state.held_back_steps.get(source.id, 0) + 1
    has_forecast = source.id in forecasts
    if kw < expected_kw - slack_kw and (has_forecast or step.orders):
        return None, steps
    waited_steps = steps - (-(-TRIAL_AFTER_S // step.step_s) if has_forecast else 1)
    trial_kw = min(TRIAL_SHARE * max(waited_steps, 0), MOST_TRIAL_SHARE) * source.rated_kw * _has_room(step)
    return min(kw + trial_kw, source.rated_kw), steps


def _has_room(step: MeteredStep) -> bool:
    return any(
        step.value(b.points.kw) - step.range_kw(b)[0] > step.tolerance_kw(b) for b in step.site.batteries
    ) or any(b.points.kw not in step.means and step.soc.get(b.id, 1.0) < b.max_soc - 0.02 for b in step.site.batteries)


def _check_available_meter(step: MeteredStep, source: Renewable) -> None:
    """It gives no more than is available, and no less while nothing holds it back."""
    points, limit_kw = source.points, step.told.get(source.points.limit_kw, inf)
    output, available = step.means[points.kw], step.means[points.available_kw]
    share = WEATHER_SHARE if step.meters[points.available_kw].source else AVAILABLE_SHARE
    tolerance_kw = share * source.rated_kw + 0.03 * output.mean + output.doubt + available.doubt
    could_kw = min(available.mean, source.rated_kw)
    if limit_kw < available.high and source.curtailable:
        could_kw = min(could_kw, limit_kw) - (available.high - available.low) / 4
    is_free = not step.in_shadow and has_outlet(step, throughout=True) and not is_clipped(step, source)
    if output.mean > available.mean + tolerance_kw or (is_free and output.mean < could_kw - tolerance_kw):
        is_plain = abs(output.mean - available.mean) > 4 * tolerance_kw
        step.blame(points.available_kw, output.mean, "its output", is_plain)
    elif abs(output.mean - available.mean) <= tolerance_kw:
        step.absolve(points.available_kw)


def forecast_assets(forecast: Mapping[str, float]) -> set[str]:
    return {asset_of(point) for point, value in forecast.items() if not isnan(value)}
