"""What deferrable loads are likely to draw over days or weeks, for a valuation."""

import numpy as np

from app.model.series import Floats
from app.planning.lowering import lower
from app.planning.problem import Problem

_DEARNESS_SHARES = (0.0, 0.1, 0.2, 0.35, 0.5, 1.0, 4.0)


def levelled_draws_kw(problem: Problem) -> dict[str, Floats]:
    """A quick stand-in for a plan: each need fills the valleys of net demand in its window.

    Dear hours and those of a demand charge count as higher ground, by as much as gives the lowest bill.
    """
    primitives = lower(problem)
    ground_kw, net_kw = primitives.net_demand_kw.copy(), primitives.net_demand_kw
    if not primitives.ties:
        return _filled_kw(problem, ground_kw)
    (tie,), most_kw = primitives.ties, np.ptp(net_kw) + sum(load.max_kw for load in problem.site.deferrable_loads)
    for peak in tie.peaks:
        ground_kw[peak.steps] += most_kw

    def bill(draws_kw: dict[str, Floats]) -> float:
        kw = sum(draws_kw.values(), net_kw)
        peaks_kw = (peak.intervals.means_kw(kw.clip(0.0)).max(initial=peak.reached_kw) for peak in tie.peaks)
        charges = sum(peak.cost(np.array(top_kw)) for peak, top_kw in zip(tie.peaks, peaks_kw, strict=True))
        return float(charges + (kw * tie.marginal_price(kw)) @ primitives.hours)

    dearness = tie.feed_price / (np.ptp(tie.feed_price) or np.inf)
    return min((_filled_kw(problem, ground_kw + share * most_kw * dearness) for share in _DEARNESS_SHARES), key=bill)


def _filled_kw(problem: Problem, ground_kw: Floats) -> dict[str, Floats]:
    level_kw, found = ground_kw.copy(), {}
    for load in problem.site.deferrable_loads:
        found[load.id] = kw = np.zeros(problem.steps)
        for due in (each for each in problem.due[load.id] if each.first < each.stop):
            steps = slice(due.first, due.stop)
            room_kw, low_kw = load.max_kw - kw[steps], level_kw[steps]
            marks_kw = np.sort(np.concatenate((low_kw, low_kw + room_kw)))
            held_kwh = np.clip(marks_kw[:, None] - low_kw, 0, room_kw) @ problem.inputs.hours[steps]
            more_kw = np.clip(np.interp(due.kwh, held_kwh, marks_kw) - low_kw, 0, room_kw)
            kw[steps], level_kw[steps] = kw[steps] + more_kw, low_kw + more_kw
    return found
