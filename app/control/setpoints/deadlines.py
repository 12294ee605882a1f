"""What an operator is told of a deferrable load: why it runs or waits, and any deadline that it will miss."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from app.control.setpoints.wording import NOTICEABLE_KW, in_kw, in_kwh, when
from app.control.snapshot import Snapshot
from app.model.assets.deferrable import DeferrableLoad, Need
from app.model.points import GRID
from app.model.series import Series
from app.model.setpoints import NEXT_STEPS, Alarm
from app.model.times import HOUR_S, to_clock
from app.planning.needs import due_needs, missed_needs
from app.planning.problem import Problem


def deadline_alarms(snapshot: Snapshot, problem: Problem, plan: Series) -> Iterator[Alarm]:
    """By the plan as far as it goes, and with the load at full power after that."""
    for load in problem.site.deferrable_loads:
        if missed := _missed(problem, plan, load) or _missed_on_network(snapshot, problem, plan, load):
            (need, kwh), more = missed[0], f", and will miss {len(missed) - 1} more" * (len(missed) > 1)
            why = _why_short(problem, need, load)
            message = f"{load.id} will get {in_kwh(kwh)} too little by {_when(problem, need.until_s)}{more}: {why}"
            yield Alarm(code="deadline", subject=load.id, severity="warning", message=message)


def _missed_on_network(
    snapshot: Snapshot, problem: Problem, plan: Series, load: DeferrableLoad
) -> list[tuple[Need, float]]:
    """A dispatch's later steps see no network. If the schedule left a load short, it gets at most that plan's power."""
    if not (
        snapshot.site.network and snapshot.schedule and snapshot.schedule.plan.figures.get(f"{load.id}.missed_kwh")
    ):
        return []
    most_kw = np.full(len(plan), snapshot.schedule.plan.series[load.points.kw].max())
    return _missed(problem, plan.with_values({load.points.kw: most_kw}), load)


def _why_short(problem: Problem, need: Need, load: DeferrableLoad) -> str:
    step_s, start_s = 60 * problem.site.control.step_minutes, problem.inputs.start_s
    steps = (need.until_s - start_s) // step_s + (start_s - max(need.from_s, start_s)) // step_s
    if steps <= 0:
        return "its window holds no whole control step"
    return (
        "too little time is left" if load.max_kw * steps * step_s / 3600 < need.kwh else "no more supply can be spared"
    )


def _missed(problem: Problem, plan: Series, load: DeferrableLoad) -> list[tuple[Need, float]]:
    due = due_needs(load, problem.needs, plan.edges_s, problem.state.load(load.id), None)
    return missed_needs(due, plan[load.points.kw] * plan.hours)


def with_missed_deadlines(snapshot: Snapshot, ahead: Iterable[Alarm]) -> list[Alarm]:
    """With each deadline that has passed unmet, for an hour from when the count showed it. A load has one alarm."""
    site, memory, alarms = snapshot.site, snapshot.memory, {alarm.subject: alarm for alarm in ahead}
    for name, ledger in memory.ledgers.items():
        if needs := [need for need, since_s in ledger.ended if since_s and snapshot.time_s < since_s + HOUR_S]:
            need, more = max(needs, key=lambda each: each.until_s), f", and missed {len(needs) - 1} more"
            kwh, until = need.left_kwh(memory.delivered_kwh[need.id]), to_clock(need.until_s, site.zone)
            said = f"{name} got {in_kwh(kwh)} too little by {until}{more * (len(needs) > 1)}"
            message = f"{said}; {alarms[name].message}" if name in alarms else said
            alarms[name] = Alarm(code="deadline", subject=name, severity="warning", message=message)
    return list(alarms.values())


def deferrable_reason(problem: Problem, plan: Series, now: Mapping[str, float], load: DeferrableLoad) -> str:
    kw, state = now[load.points.kw], problem.state.load(load.id)
    needs = sorted((need for need in problem.needs if need.asset == load.id), key=lambda need: need.until_s)
    if not (open_now := [need for need in needs if need.from_s <= plan.start_s]):
        if kw > NOTICEABLE_KW:
            return f"draws {in_kw(kw)}: its least run has {load.min_up_minutes - state.for_minutes:.0f} minutes to go"
        opens_s = min((need.from_s for need in needs), default=None)
        return "is off: it lacks nothing now" + (
            f", and its next window opens at {_when(problem, opens_s)}" if opens_s else ""
        )
    need = f"it needs {in_kwh(open_now[0].kwh)} more by {_when(problem, open_now[0].until_s)}"
    short = next((each for each, _ in _missed(problem, plan, load) if each in open_now), None)
    if kw > NOTICEABLE_KW:
        return f"draws {in_kw(kw)}: {need}, and {'this is all that it can get' if short else _why_now(problem, now)}"
    later = np.flatnonzero(plan[load.points.kw] > NOTICEABLE_KW)
    if short:
        return f"is off: {need}, but {_why_short(problem, short, load)}"
    about = "about " * bool(len(later) and later[0] > NEXT_STEPS)
    until = f" until {about}{_when(problem, int(plan.times_s[later[0]]))}" if len(later) else ""
    return f"waits{until}: {need}, and {_why_later(problem, plan, int(later[0]) if len(later) else None)}"


def _why_now(problem: Problem, now: Mapping[str, float]) -> str:
    if problem.site.control.by_rules:
        return "the rules run it as soon as it may"
    if sum(now[source.points.kw] for source in problem.site.renewables) > problem.demand_kw[0]:
        return "renewable power is to spare now"
    return "no later time is expected to be cheaper"


def _why_later(problem: Problem, plan: Series, step: int | None) -> str:
    site = problem.site
    if step is None:
        return "there is time later"
    spare_kw = sum(plan[source.points.available_kw] for source in site.renewables) - sum(
        (plan[load.points.demand_kw] for load in site.loads), np.zeros(len(plan))
    )
    if spare_kw[step] > max(spare_kw[0], 0.0):
        return "more renewable power is expected to be spare then"
    if site.grid and (price := plan[GRID.import_price])[step] < price[0]:
        return f"import then costs {price[step]:.4g} a kWh against {price[0]:.4g} now"
    return "drawing now would raise the billing peak or cost more" if site.demand_charges else "it is cheaper then"


def _when(problem: Problem, time_s: int) -> str:
    return when(problem.site, time_s, problem.inputs.start_s)
