"""What a dispatch says of the time beyond its short look-ahead."""

import numpy as np

from app.control.hedging import Hedge
from app.control.look_ahead import Hedging
from app.control.setpoints.band import StepWorth
from app.forecasting.lessons import signal_specs
from app.forecasting.outlook import Outlook
from app.model.points import SITE
from app.model.series import Floats, Series
from app.model.setpoints import NEXT_STEPS
from app.model.site import Site
from app.planning.problem import Problem
from app.planning.run_hours import least_run_first
from app.planning.value.lattice import SURPRISE_ODDS
from app.planning.value.view import clipping_steps


def continued(plan: Series, hedged: Hedge, whole: Problem) -> Series:
    """The plan, and then what the valuation's policy would do in the rest of the problem if the forecast held."""
    if len(plan) == whole.steps:
        return plan
    inputs = {point: whole.inputs[point] for point in plan.values if point in whole.inputs}
    values = least_run_first(whole, hedged.valuation.continued(plan.values, hedged.peaks[-1]))
    return Series(whole.inputs.edges_s, {**values, **inputs})


def with_spread(plan: Series, ahead: Outlook, site: Site) -> Series:
    """With the P10 and P90 of each input, and of demand less renewables."""
    spread: dict[str, Floats] = {}
    net_kw = np.zeros((1, len(plan)))
    for spec in signal_specs(site):
        paths_kw = ahead.paths[spec.point].kw[:, : len(plan)]
        spread |= zip(spec.band_points, _p10_and_p90(paths_kw), strict=True)
        net_kw = net_kw + paths_kw * (1 if spec.shape == "load" else -1)
    spread[SITE.net_demand_p10_kw], spread[SITE.net_demand_p90_kw] = _p10_and_p90(net_kw)
    return plan.with_values(spread)


def _p10_and_p90(paths_kw: Floats) -> Floats:
    return np.sort(paths_kw, axis=0)[[len(paths_kw) // 10, -1 - len(paths_kw) // 10]]


def hedging_of(plan: Series, hedged: Hedge) -> Hedging:
    valuation, worth = hedged.valuation, dict[str, float]()
    held_kwh = dict(
        zip((store.id for store in valuation.pool.stores), valuation.pool.contents_kwh().tolist(), strict=True)
    )
    for to_go in hedged.costs_to_go:
        slopes, kwh = (
            np.gradient(to_go.cost.min(axis=0), to_go.levels_kwh),
            sum(held_kwh[name] for name in to_go.store_ids),
        )
        worth |= dict.fromkeys(to_go.store_ids, max(-float(np.interp(kwh, to_go.levels_kwh, slopes)), 0.0))
    steps = _step_worths(plan, hedged) if hedged.problem.site.meter_followers else ()
    return Hedging(
        worth, hedged.levels_kw, valuation.ceiling_kw(0, hedged.peaks[0]), float(valuation.margins_kw[0]), steps
    )


def _step_worths(plan: Series, hedged: Hedge) -> list[StepWorth | None]:
    """For each step that is served."""
    valuation, found = hedged.valuation, list[StepWorth | None]()
    stored_kwh = [store.initial_kwh for store in valuation.pool.stores]
    clipping = clipping_steps(valuation.primitives)
    for step, peak in enumerate(hedged.peaks[: NEXT_STEPS + 1]):
        running = np.array([plan[unit.running_point][step] > 0.5 for unit in valuation.primitives.committed], bool)
        errors = (valuation.lattice.surprises_kw[step, -1], SURPRISE_ODDS)
        worth = StepWorth(
            *valuation.by_power(step, peak, running, stored_kwh), *errors, valuation.ceiling_kw(step, peak)
        )
        found.append(None if clipping[step] else worth)
        stored_kwh = [float(plan[store.soc_point][step]) * store.capacity_kwh for store in valuation.pool.stores]
    return found
