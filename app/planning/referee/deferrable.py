"""A deferrable load's limits and deadlines, from its series alone."""

import numpy as np

from app.model.assets.deferrable import DeferrableLoad, Need
from app.model.series import Flags
from app.model.times import to_iso
from app.planning.couplings import UNNEEDED_SHARE
from app.planning.needs import missed_needs, share_out
from app.planning.referee.findings import Findings
from app.planning.referee.generators import TOLERANCE_MINUTES


def judge_deferrable_load(found: Findings, load: DeferrableLoad) -> None:
    problem, kw, flags = found.problem, found.values[load.points.kw], found.values[load.points.running]
    running = flags > 0.5
    found.limit("running_flag", load.id, np.abs(flags - running), "has a running flag that is neither 0 nor 1", 1e-6)
    found.within("output_range", load.points.kw, running * problem.least_kw(load), np.where(running, load.max_kw, 0.0))
    found.net_supply_kw -= kw
    if load.id in problem.drawn_kw:  # its needs were weighed in the plan that decided these powers
        return
    due, price, drawn_kwh = problem.due[load.id], problem.prices.missed_need, kw * found.hours
    given_kwh, unneeded_kwh = share_out(due, [each.kwh for each in due], drawn_kwh)
    lacking_kwh = sum(each.kwh - kwh for each, kwh in zip(due, given_kwh, strict=True) if each.first < each.stop)
    found.penalties["missed_deadline"] += price * round(lacking_kwh, 6)
    found.penalties["unneeded_energy"] += UNNEEDED_SHARE * price * round(unneeded_kwh, 6)
    missed = missed_needs(due, drawn_kwh)
    found.figures[f"{load.id}.needed_kwh"] = sum((each.least_kwh for each in due), 0.0)
    found.figures[f"{load.id}.missed_kwh"] = sum((kwh for _, kwh in missed), 0.0)
    found.warnings += [
        f"{load.id} gets {kwh:,.1f} kWh less than the {need.kwh:,.1f} kWh that it needs by "
        + to_iso(need.until_s, problem.site.zone)
        + "; only steps that lie wholly in its window count" * _is_off_the_steps(found, need)
        for need, kwh in missed
    ]
    wanted = _judge_least_run(found, load, running)
    for need in (each for each in problem.needs if each.asset == load.id):
        wanted |= (found.inputs.times_s >= need.from_s) & (found.inputs.edges_s[1:] <= need.until_s)
    found.forbid("window", load.id, running & ~wanted, "runs outside the windows of its needs")


def _is_off_the_steps(found: Findings, need: Need) -> bool:
    edges_s = found.inputs.edges_s
    return any(edges_s[0] < time_s < edges_s[-1] and time_s not in edges_s for time_s in (need.from_s, need.until_s))


def _judge_least_run(found: Findings, load: DeferrableLoad, running: Flags) -> Flags:
    """Prices each run that is cut short. Returns the steps within a least run that began earlier."""
    state, minutes = found.problem.state.load(load.id), found.inputs.elapsed_minutes
    starts = running & ~np.concatenate(([state.running], running[:-1]))
    started = np.append([-state.for_minutes] * state.running, minutes[starts])
    ended = started.searchsorted(minutes - load.min_up_minutes + TOLERANCE_MINUTES)
    under_way = np.maximum(started.searchsorted(minutes, "right") - ended, 0)
    cut_kw = np.maximum(under_way - running, 0) * found.problem.least_kw(load)
    cut_kwh = found.missed(cut_kw, f"{load.id} stops before its least run is over, to keep other load on")
    found.penalties["early_stop"] += 2 * found.problem.prices.missed_need * cut_kwh
    return np.asarray(under_way - starts > 0)
