"""The parts of reasons that come from a site's rules and wiring: peaks, inverters, grid rules and run hours."""

from collections.abc import Mapping

from app.control.look_ahead import LookAhead
from app.control.peaks import paid_peaks_kw
from app.control.setpoints.band import free_import_kw
from app.control.setpoints.wording import NOTICEABLE_KW, in_kw
from app.control.snapshot import Snapshot
from app.model.assets.inverter import Inverter
from app.model.assets.units import Battery, Generator
from app.model.points import GRID
from app.model.site import Site
from app.planning.problem import Problem
from app.planning.run_hours import like_generators


def guards_peak(look_ahead: LookAhead) -> bool:
    """Whether import would come within an error of a peak that is defended, with the stores at rest."""
    problem, now, hedging = look_ahead.problem, look_ahead.now, look_ahead.hedging
    if not now.get(GRID.connected) or not problem.billed_peaks:
        return False
    resting_kw = now[GRID.kw] + sum(now[battery.points.kw] for battery in problem.site.batteries)
    resting_kw -= sum(now[source.points.available_kw] - now[source.points.kw] for source in problem.site.renewables)
    room_kw = hedging.ceiling_kw - hedging.margin_kw if hedging else free_import_kw(problem, 0)
    return resting_kw > room_kw + NOTICEABLE_KW


def peaks_note(snapshot: Snapshot, look_ahead: LookAhead) -> str:
    """Of each demand charge that counts now."""
    problem, hedging, note = look_ahead.problem, look_ahead.hedging, ""
    paid_kw = paid_peaks_kw(snapshot.site, snapshot.memory, snapshot.time_s)
    for peak in problem.billed_peaks if look_ahead.now[GRID.connected] else ():
        if 0 not in peak.intervals.step:
            continue
        what = "The billing period's peak" + f" for {peak.name}" * (len(paid_kw) > 1)
        free_kw, kw = paid_kw[peak.name], hedging.peaks_kw[peak.name] if hedging else peak.reached_kw
        reached = snapshot.memory.peaks.get(peak.name)
        if kw > free_kw + NOTICEABLE_KW:
            why = "which it is likely to reach anyway" if hedging else "the level that is being held"
            note += f". {what} of {in_kw(reached.kw if reached else free_kw)} may rise to {in_kw(kw)}, {why}"
        elif reached and reached.kw < free_kw - NOTICEABLE_KW:
            note += f". {what} of {in_kw(reached.kw)} may rise to {in_kw(free_kw)} and add nothing to the bill"
        else:
            note += f". {what} stands at {in_kw(free_kw)}"
    return note


def inverter_reason(now: Mapping[str, float], inverter: Inverter) -> str:
    if abs(kw := now[inverter.points.kw]) <= NOTICEABLE_KW:
        return f"{inverter.id} carries nothing"
    loading = "its full rating" if _is_full(now, inverter) else f"{abs(kw) / inverter.rated_kw:.0%} of its rating"
    return f"{inverter.id} {'feeds' if kw > 0 else 'draws'} {in_kw(abs(kw))}, {loading}"


def inverter_note(site: Site, now: Mapping[str, float], asset_id: str) -> str:
    """If the asset is behind an inverter that can feed no more."""
    full = (e for e in site.inverters if asset_id in e.assets and now[e.points.kw] > 0 and _is_full(now, e))
    return next((f"{inverter.id} is at its rating" for inverter in full), "")


def _is_full(now: Mapping[str, float], inverter: Inverter) -> bool:
    return abs(now[inverter.points.kw]) > inverter.rated_kw - NOTICEABLE_KW


def grid_rule_note(problem: Problem, now: Mapping[str, float], battery: Battery) -> str:
    """Where a grid rule is what holds it."""
    site, kw = problem.site, now[battery.points.kw]
    if (battery.charge_from_grid and battery.discharge_to_grid) or not problem.keeps_grid_rules(battery)[0]:
        return ""
    made_kw = sum(now[each.points.kw] for each in (*site.generators, *site.renewables))
    used_kw = sum(now[each.points.kw] for each in (*site.loads, *site.controllable_loads))
    has_room = problem.state.soc[battery.id] < battery.max_soc - 1e-3
    if not battery.charge_from_grid and has_room and kw <= NOTICEABLE_KW and -kw > made_kw - NOTICEABLE_KW:
        return ". It may not charge from the grid"
    if not battery.discharge_to_grid and kw > max(used_kw - NOTICEABLE_KW, NOTICEABLE_KW):
        return ". It may not discharge to the grid"
    return ""


def run_hours_note(problem: Problem, now: Mapping[str, float], unit: Generator) -> str:
    """Where it starts or stops in place of a like generator."""
    state, starts = problem.state, bool(now[unit.points.running])
    if state.generators[unit.id].running == starts:
        return ""
    group = next((group for group in like_generators(problem.site) if unit in group), [])
    stayed = [e.id for e in group if state.generators[e.id].running != starts and bool(now[e.points.running]) != starts]
    hours = [state.run_hours[name] for name in (unit.id, *stayed)]
    if not stayed or hours[0] != (min if starts else max)(hours):
        return ""
    return f". Of its kind it has run {'least' if starts else 'most'}, {hours[0]:,.0f} hours"
