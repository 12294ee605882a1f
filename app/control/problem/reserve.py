"""How wrong the next minutes' forecast may be, and the spinning reserve that this calls for."""

from bisect import bisect_left
from math import sqrt
from typing import NamedTuple

from app.forecasting.memory import Memory
from app.forecasting.scores import LEADS_MINUTES
from app.forecasting.signals import Signal
from app.model.settings import Reserve
from app.model.site import Site
from app.planning.problem import Problem

STARTING_RESERVE = Reserve(load_share=0.1, renewable_share=0.3, sizing="errors")
DEVIATIONS = 3.0
# Beside the measured errors, the starting shares weigh as much as this many scored forecasts.
STARTING_WEIGHT = 24.0
LEAST_LOAD_SHARE, LEAST_RENEWABLE_SHARE = 0.03, 0.05
SHORTEST_LEAD_MINUTES = 15
_RECENT_S = 15 * 60


def live_reserve(site: Site, memory: Memory, demand_kw: float, islanded: bool) -> Reserve | None:
    reserve = site.reserve
    if (reserve is None and islanded) or site.covers_largest_unit:
        reserve = reserve or STARTING_RESERVE  # a battery has to sustain its part until the next dispatch
        if reserve.minutes < site.control.step_minutes:
            reserve = reserve.model_copy(update={"minutes": site.control.step_minutes})
    if reserve and reserve.sizing == "errors":
        reserve = reserve.model_copy(update=_sized_by_errors(site, memory, reserve, demand_kw)._asdict())
    if reserve and islanded and (short_kw := memory.frequency.short_kw):
        # It is added to the reserve and not to demand, so that a guess never orders load to be shed.
        reserve = reserve.model_copy(update={"kw": reserve.kw + short_kw})
    return reserve


class _Sized(NamedTuple):
    kw: float
    load_share: float
    renewable_share: float


def _sized_by_errors(site: Site, memory: Memory, start: Reserve, demand_kw: float) -> _Sized:
    """Shares of three deviations of the error 15 minutes ahead, or a control step if that is longer; and at least
    the worst recent jump in demand.
    """
    lead = bisect_left(LEADS_MINUTES, max(SHORTEST_LEAD_MINUTES, site.control.step_minutes))
    loads = [signal for load in site.loads if (signal := memory.signals.get(load.points.demand_kw))]
    renewables = [signal for r in site.renewables if (signal := memory.signals.get(r.points.available_kw))]
    load_share = _share(loads, lead, start.load_share, LEAST_LOAD_SHARE)
    jump_kw = max((signal.worst_jump_kw for signal in loads), default=0.0)
    renewable_share = _share(renewables, lead, start.renewable_share, LEAST_RENEWABLE_SHARE)
    return _Sized(start.kw + max(jump_kw - load_share * demand_kw, 0.0), load_share, renewable_share)


def reserve_for_promised_relief_kw(problem: Problem, memory: Memory) -> float:
    """What the first step needs on top, to serve demand and keep half its reserve if the plant stays as last measured.

    A forecast's step up in wind, or down in demand, may come late or never, and be larger than any share covers.
    """
    site, reserve, inputs = problem.site, problem.reserve, problem.inputs
    if reserve is None:
        return 0.0

    def measured_kw(point: str) -> float:
        signal = memory.signals.get(point)
        return signal.kw if signal and inputs.start_s - signal.time_s <= _RECENT_S else inputs[point].item(0)

    demand_kw, relief_kw = float(problem.demand_kw[0]), 0.0
    usable_kw = (
        demand_kw
        + sum(b.max_charge_kw for b in site.batteries)
        + sum(each.rating_kw for each in site.controllable_loads)
    )
    supplies = [source.points.available_kw for source in site.renewables]
    renewable_kw = min(sum(inputs[point].item(0) for point in supplies), usable_kw)
    if reserve.load_share:  # a share of 0 says that the forecast is to be believed
        relief_kw += sum(measured_kw(load.points.demand_kw) for load in site.loads) - demand_kw
    if reserve.renewable_share:
        relief_kw += renewable_kw - min(sum(map(measured_kw, supplies)), usable_kw)
    usual_kw = reserve.kw + reserve.load_share * demand_kw + reserve.renewable_share * min(renewable_kw, demand_kw)
    return max(relief_kw - usual_kw / 2, 0.0)


def likely_error_kw(site: Site, memory: Memory, demand_kw: float, renewable_kw: float) -> float:
    """The forecast error that droop should be ready to take up."""
    sized = _sized_by_errors(site, memory, STARTING_RESERVE, demand_kw)
    return sized.kw + sized.load_share * demand_kw + sized.renewable_share * renewable_kw


def _share(signals: list[Signal], lead: int, start: float, least: float) -> float:
    scores = [signal.scores[lead] for signal in signals if signal.scores]
    if not (size := sum(sqrt(each.squared_forecast) for each in scores)):
        return start
    measured = min(DEVIATIONS * sum(sqrt(each.squared_error) for each in scores) / size, 1.0)
    samples = min(each.samples for each in scores)
    return max((start * STARTING_WEIGHT + measured * samples) / (STARTING_WEIGHT + samples), min(least, start))
