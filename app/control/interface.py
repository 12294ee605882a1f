"""What the service calls in its own process. All of it is quick, and needs neither a solver nor numba."""

from dataclasses import replace
from math import isnan, nan, sqrt
from typing import cast

from app.control.problem.horizon import forecast_edges
from app.estimation.findings import without_learned
from app.estimation.meters.intake import new_readings
from app.estimation.observation import estimate
from app.estimation.observed import Observation, SuppliedPrices
from app.estimation.shadow import as_given
from app.forecasting.history import KEPT_S
from app.forecasting.memory import Memory, late_powers, learn_signals
from app.forecasting.scores import LEADS_MINUTES
from app.model.assets.deferrable import Need
from app.model.errors import InputError
from app.model.points import GRID, asset_of
from app.model.series import Readings, Series, merged_edges
from app.model.setpoints import Setpoints
from app.model.settings import SEARCHES
from app.model.site import Site
from app.model.times import HOUR_S, step_span
from app.planning.dp.coverage import uncovered_features
from app.planning.lowering import lower
from app.planning.searches.coverage import uncovered as uncovered_by_searches
from app.planning.setup import nominal_problem


def forecast_span_s(site: Site, readings: Readings, time_s: int) -> tuple[int, int]:
    """The time for which a run needs the supplied forecasts: that of the readings, to learn their errors, and ahead."""
    first_s = min([time_s, *(int(samples.times_s[0]) for samples in readings.values())])
    hour_s = step_span(max(first_s, time_s - KEPT_S), site.zone, 60)[0]  # so that no slot is cut in two
    return hour_s - 2 * HOUR_S, int(forecast_edges(site, time_s)[-1])


def observe(
    site: Site,
    memory: Memory,
    readings: Readings,
    forecasts: Series,
    previous: Setpoints | None,
    time_s: int,
    corrected: Readings | None = None,
    tasks: tuple[Need, ...] = (),
) -> Memory:
    """The memory at `time_s`: estimation takes in the new readings, and forecasting learns from what they show.

    `corrected` has the whole of each control step in which a point's stored reading has since been changed.
    `tasks` are those that are posted now.
    """
    edges_s, (from_s, to_s) = forecast_edges(site, time_s), forecast_span_s(site, readings, time_s)
    within = forecasts.edges_s[(from_s < forecasts.edges_s) & (forecasts.edges_s < to_s)]
    forecasts = forecasts.resample(merged_edges([[from_s], within, edges_s[:3], [to_s]]))
    new, now = dict(new_readings(memory, readings, time_s)), forecasts.row(forecasts.step_at(time_s))
    before = forecasts.row(forecasts.step_at(int(edges_s[0])))
    supplied = SuppliedPrices(forecasts, memory.prices)
    seen = Observation(time_s, new, corrected or {}, as_given(site, previous), before, now, readings, tasks, supplied)
    estimated = estimate(site, memory, seen, memory.signals)
    late = late_powers(site, memory, readings, time_s)
    prices = memory.prices | {p: now[p] for p in (GRID.import_price, GRID.export_price) if not isnan(now.get(p, nan))}
    signals, lessons = learn_signals(site, memory, estimated, late, forecasts, time_s)
    return cast(Memory, estimated.state).changed(signals=signals, lessons=lessons, prices=prices)


def forget(site: Site, memory: Memory, asset_id: str | None) -> Memory:
    """Without the limits, the doubts and the worst jump that were learned of one asset, or of all. History stays."""
    signals = {
        point: replace(signal, worst_jump_kw=0.0) if asset_id in (None, asset_of(point)) else signal
        for point, signal in memory.signals.items()
    }
    return replace(without_learned(memory, asset_id), signals=signals)


def check_site(site: Site) -> None:
    """Raises InputError if the site asks for a solver that does not cover it."""
    solver, uncovered = site.control.solver, []
    if solver == "dp":
        uncovered = ["a grid"] * bool(site.grid) + list(uncovered_features(lower(nominal_problem(site))))
    elif solver in SEARCHES:
        uncovered = list(uncovered_by_searches(lower(nominal_problem(site))))
    if solver in ("dp", "rules") and site.uncertainty.method != "none":
        uncovered.append(f"a {site.uncertainty.method} commitment")
    if uncovered:
        raise InputError.at("control.solver", f"{solver} does not cover {'; '.join(uncovered)}. Use auto or milp")


def forecast_errors(memory: Memory) -> dict[str, list[dict[str, float]]]:
    """For each point and lead time: the recent errors of the forecast as supplied, and as corrected."""
    return {
        point: [
            {
                "lead_minutes": lead,
                "supplied_mean_absolute_kw": track.supplied_error / track.samples,
                "mean_absolute_kw": track.absolute_error / track.samples,
                "root_mean_square_kw": sqrt(track.squared_error / track.samples),
            }
            for lead, track in zip(LEADS_MINUTES, signal.scores, strict=False)
            if track.samples
        ]
        for point, signal in memory.signals.items()
    }
