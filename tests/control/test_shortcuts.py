"""What a dispatch takes over from the last one, and what it leaves out where nobody reads it."""

from dataclasses import replace

import pytest

from app.control.dispatch import dispatch_stage
from app.control.problem.schedule_tracking import carried_forward, scheduled
from app.control.rule_dispatch import dispatch_problem
from tests.control.bench import Bench
from tests.planning.small import BATTERY, DIESEL

UNITS = [DIESEL | {"id": name, "cost_per_hour": 5, "ramp_up_kw_per_minute": 1} for name in ("first", "second")]
PUMP = {"id": "pump", "max_kw": 10, "daily": [{"from": "00:00", "to": "20:00", "energy_kwh": 500}]}


@pytest.mark.parametrize(
    "parts",
    [{}, {"deferrable_loads": [PUMP]}, {"control": {"step_minutes": 60, "strategy": "load-following"}}],
    ids=["valued", "with a deadline", "by rules"],
)
def test_a_dispatch_that_is_not_explained_gives_the_same_orders_and_alarms(parts):
    parts = {"generators": UNITS, "batteries": [BATTERY], "control": {"step_minutes": 60}} | parts
    bench = Bench({"town.demand_kw": [40, 60, 90]}, **parts)
    bench.step()
    snapshot = bench.snapshot()
    full, brief = dispatch_stage(snapshot), dispatch_stage(snapshot, explained=False)
    assert brief.setpoints.model_dump(exclude={"reasons"}) == full.setpoints.model_dump(exclude={"reasons"})
    assert brief.alarms == full.alarms
    assert ("deadline" in {alarm.code for alarm in brief.alarms}) == ("deferrable_loads" in parts)
    assert "first" in full.setpoints.reasons.keys() - brief.setpoints.reasons.keys()


def test_a_solver_starts_from_the_last_dispatch_and_then_from_the_schedule():
    bench = Bench({"town.demand_kw": 40}, generators=UNITS, control={"step_minutes": 60})
    bench.step()
    snapshot = bench.snapshot()
    problem, point = dispatch_problem(snapshot), "second.running"
    planned = scheduled(snapshot, problem, [point])[point]
    other = 1 - planned[6]
    steps = [step.model_copy(update={"values": step.values | {point: other}}) for step in bench.setpoints.next_steps]
    snapshot = replace(snapshot, previous=bench.setpoints.model_copy(update={"next_steps": tuple(steps)}))
    assert set(carried_forward(snapshot, problem, with_schedule=False)[point]) == {other}
    assert carried_forward(snapshot, problem, with_schedule=True)[point][:9].tolist() == [*[other] * 6, *planned[6:9]]
