"""Flags checked against powers: a generator that gives power runs, and a tie that carries power is closed."""

from app.estimation.state import MeterFault
from app.estimation.step import MeteredStep
from app.model.assets.units import Generator
from app.model.points import GRID

RUNNING_SHARE = 0.02
# An engine may idle this long after it has been stopped, to cool down.
COOL_DOWN_S = 20 * 60


def check_flags(step: MeteredStep) -> None:
    for unit in step.site.generators:
        _check_running(step, unit)
    if (tie := step.means.get(GRID.kw)) and (was := step.state.latest.get(GRID.connected)):
        carried_kw = 0.05 * sum(step.expected.get(load.points.kw, 0.0) for load in step.site.loads) + tie.doubt
        carries = GRID.kw in step.confirmed and step.orders is not None and abs(tie.mean) > carried_kw
        if carries and not step.is_connected and not was.value:
            _contradict(step, GRID.connected, 0.0, "the power that it carries", step.step_s)
        elif step.is_connected:
            step.faults.pop(GRID.connected, None)


def _check_running(step: MeteredStep, unit: Generator) -> None:
    points, was = unit.points, step.state.latest.get(unit.points.running)
    if was is None or (power := step.means.get(points.kw)) is None or not step.orders or step.is_dark:
        return
    flag, idle_kw = step.statuses[points.running], RUNNING_SHARE * unit.max_kw + power.doubt
    is_told = bool(step.told.get(points.running))
    is_loaded = step.is_steady and step.expected.get(points.kw, 0.0) > idle_kw + 2 * step.tolerance_kw(unit)
    is_needed = is_loaded and (unit.min_kw > 2 * idle_kw or step.is_connected)  # droop may unload one with no minimum
    # A plant that runs itself may keep a unit with no minimum on line, at no load, for as long as it likes.
    is_spent = was.value and not is_told and not (step.in_shadow and unit.min_kw <= 2 * idle_kw)
    if not flag and not was.value and power.low > idle_kw and (is_told or points.kw in step.confirmed):
        _contradict(step, points.running, flag, "its output", step.step_s)
    elif flag and power.high <= idle_kw and (is_needed or is_spent):
        _contradict(step, points.running, flag, "its output", step.step_s if is_told else COOL_DOWN_S)
    elif (fault := step.faults.get(points.running)) and (flag != fault.read or not fault.is_certain):
        del step.faults[points.running]


def _contradict(step: MeteredStep, point: str, flag: float, basis: str, patience_s: int) -> None:
    since_s = fault.since_s if (fault := step.faults.get(point)) else step.end_s
    is_certain = step.end_s - since_s >= patience_s or bool(fault and fault.is_certain)
    step.faults[point] = MeterFault("frozen", since_s, flag, 1 - flag, basis, is_certain=is_certain)
    step.estimate(point, 1 - flag, basis)
