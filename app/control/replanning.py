"""When a schedule no longer fits."""

import numpy as np

from app.control.news import limit_differs
from app.control.peaks import paid_peaks_kw
from app.control.problem.horizon import commitment_end_s
from app.control.snapshot import Schedule, Snapshot
from app.estimation.availability import availability_points, is_back_early
from app.estimation.findings import learned_limits
from app.model.plan import Plan
from app.model.points import FLAGS, LIMITS, asset_of, quantity_of
from app.model.series import Series
from app.model.site import Site
from app.model.times import HOUR_S, to_iso
from app.physics.inputs import complete_inputs
from app.physics.weather import WEATHER_QUANTITIES, weather_of

RETRY_FALLBACK_S = 15 * 60
# A schedule is remade for drift only once it is this old.
DRIFT_REST_S = 2 * HOUR_S
DRIFT_SHARE = 0.25
CHANGED_SHARE = 0.02


def as_schedule(snapshot: Snapshot, plan: Plan, cause: str) -> Schedule:
    until_s = commitment_end_s(snapshot.site, snapshot.time_s)
    basis, paid_kw = _basis(snapshot), paid_peaks_kw(snapshot.site, snapshot.memory, snapshot.time_s)
    return Schedule(plan, snapshot.time_s, until_s, cause, basis, forecasts=snapshot.forecasts, paid_peaks_kw=paid_kw)


def schedule_cause(snapshot: Snapshot) -> str | None:
    """Why the schedule stage should run now, if it should."""
    schedule, day_ahead = snapshot.schedule, snapshot.site.control.strategy == "day-ahead"
    if schedule is None:
        return "there is no schedule for the site as it stands"
    if not schedule.covers(snapshot.time_s):
        return "a new day" if day_ahead else "a new quarter"
    if (basis := _basis(snapshot)) != schedule.basis:
        old, new = set(schedule.basis.splitlines()), set(basis.splitlines())
        return "; ".join([*sorted(new - old), *(f"no longer: {line}" for line in sorted(old - new))])
    paid_kw = paid_peaks_kw(snapshot.site, snapshot.memory, snapshot.time_s)
    if any(kw < (1 - CHANGED_SHARE) * schedule.paid_peaks_kw.get(name, 0.0) for name, kw in paid_kw.items()):
        return "the billing peak has been corrected"
    age_s = snapshot.time_s - schedule.made_s
    if schedule.fallback and age_s >= RETRY_FALLBACK_S:
        return "the last schedule came from the fallback"
    if point := _changed_forecast(snapshot, schedule, statuses_only=day_ahead):
        return f"a new forecast of {point}"
    return drift(snapshot, schedule.plan.series) if age_s >= DRIFT_REST_S and not day_ahead else None


def _basis(snapshot: Snapshot) -> str:
    lines = [f"{asset_of(point)} is out" for point in availability_points(snapshot.site) if snapshot.is_down(point)]
    lines += ["the grid is back early"] * is_back_early(snapshot.memory)
    lines += [f"{name} is in local control" for name in snapshot.local_kw]
    # In tenths, so that a limit that is still being found does not bring a schedule with each step.
    shares: dict[str, float] = {}
    for limit in learned_limits(snapshot.site, snapshot.memory):
        name, share = f"{limit.field} of {limit.asset}", limit.learned / limit.in_file if limit.in_file else np.inf
        shares[name] = np.inf if limit.soc is not None else share
    lines += [f"{name} is learned" + f" to be {x:.1f} of the file's" * (x < np.inf) for name, x in shares.items()]
    for override in snapshot.active_overrides:
        held = f"at {override.kw:g} kW" if override.mode == "power" else override.mode
        lines.append(f"{override.asset} is held {held} until {to_iso(override.until_s, snapshot.site.zone)}")
    for task in snapshot.active_tasks:
        lines.append(f"{task.asset} needs {task.kwh:g} kWh by {to_iso(task.until_s, snapshot.site.zone)}")
    return "\n".join(lines)


def _changed_forecast(snapshot: Snapshot, schedule: Schedule, statuses_only: bool) -> str | None:
    """Compared only on the steps that both have, so that cutting an hour into finer steps counts as no change."""
    if schedule.forecasts is None or not snapshot.forecasts.values:
        return None
    old, new = (_as_powers(snapshot.site, each) for each in (schedule.forecasts, snapshot.forecasts))
    places = np.minimum(old.edges_s.searchsorted(new.times_s), len(old) - 1)
    shared = (old.edges_s[places] == new.times_s) & (old.edges_s[places + 1] == new.edges_s[1:])
    shared &= (new.edges_s[1:] > snapshot.time_s) & (new.times_s < schedule.plan.series.end_s)
    places = places[shared]
    for point, column in new.values.items():
        was, now = old.get(point, np.nan)[places], column[shared]
        if was.tobytes() == now.tobytes():
            continue
        if quantity_of(point) in FLAGS:
            changed = (was < 0.5) != (now < 0.5)
        elif quantity_of(point) in LIMITS:
            changed = limit_differs(snapshot.site, point, was, now)
        elif not statuses_only:
            size = np.fmax.reduce(np.abs(now), initial=0.0)
            changed = (np.abs(now - was) > CHANGED_SHARE * size) | (np.isnan(was) > np.isnan(now))
        else:
            continue
        if changed.any():
            return point
    return None


def _as_powers(site: Site, forecasts: Series) -> Series:
    """Weather counts by the power that it gives, so that a degree more of warmth brings no schedule."""
    if not any(weather_of(source, forecasts.values) for source in site.renewables):
        return forecasts
    values = complete_inputs(site, forecasts).values
    known = [source.points for source in site.renewables if source.points.available_kw in values]
    weather = {own.named(quantity) for own in known for quantity in WEATHER_QUANTITIES}
    return Series(forecasts.edges_s, {point: column for point, column in values.items() if point not in weather})


def drift(snapshot: Snapshot, plan: Series) -> str | None:
    site, memory = snapshot.site, snapshot.memory
    past = plan.row(plan.step_at(snapshot.time_s - 1))
    for battery in site.batteries:
        soc, planned = memory.soc.get(battery.id), past.get(battery.points.soc)
        if (
            soc is not None
            and planned is not None
            and abs(soc - planned) > DRIFT_SHARE * (battery.max_soc - battery.floor_soc)
        ):
            return f"{battery.id} is at {soc:.0%}, where the schedule had {planned:.0%}"
    demand_kw = sum(past.get(load.points.demand_kw, 0.0) for load in site.loads)
    for point, signal in memory.signals.items():
        if abs(error_kw := signal.kw - past.get(point, signal.kw)) > DRIFT_SHARE * demand_kw > 0:
            side = "above" if error_kw > 0 else "below"
            return f"{point} is {abs(error_kw):,.0f} kW {side} what the schedule expected"
    return None
