"""What a dispatch says of the time beyond its short look-ahead."""

import numpy as np

from app.control.hedging import Hedge
from app.control.look_ahead import Hedging
from app.control.setpoints.band import StepWorth
from app.forecasting.lessons import signal_specs
from app.forecasting.outlook import Outlook
from app.forecasting.paths import PATHS
from app.model.points import SITE
from app.model.series import Series
from app.model.setpoints import NEXT_STEPS
from app.model.site import Site
from app.planning.problem import Problem
from app.planning.run_hours import least_run_first
from app.planning.value.lattice import SURPRISE_ODDS
from app.planning.value.sharing import slopes_of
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
    specs = signal_specs(site)
    paths_kw = np.zeros((len(specs) + 1, len(plan), PATHS))
    for spec, own_kw in zip(specs, paths_kw, strict=False):
        own_kw[:] = ahead.paths[spec.point].kw.T[: len(plan)]
        (np.add if spec.shape == "load" else np.subtract)(paths_kw[-1], own_kw, out=paths_kw[-1])
    paths_kw.sort()
    spread, bands = {}, [*(spec.band_points for spec in specs), (SITE.net_demand_p10_kw, SITE.net_demand_p90_kw)]
    for (p10, p90), rising_kw in zip(bands, paths_kw, strict=True):
        spread[p10], spread[p90] = rising_kw[:, PATHS // 10].copy(), rising_kw[:, -1 - PATHS // 10].copy()
    return plan.with_values(spread)


def hedging_of(plan: Series, hedged: Hedge) -> Hedging:
    valuation, worth = hedged.valuation, dict[str, float]()
    held_kwh = dict(zip((store.id for store in valuation.pool.stores), valuation.pool.initial_kwh, strict=True))
    for to_go in hedged.costs_to_go:
        levels_kwh, kwh = to_go.levels_kwh, sum(held_kwh[name] for name in to_go.store_ids)
        by_level = np.interp(levels_kwh, *slopes_of(levels_kwh, to_go.cost.min(axis=0)))
        worth |= dict.fromkeys(to_go.store_ids, max(-float(np.interp(kwh, levels_kwh, by_level)), 0.0))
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
