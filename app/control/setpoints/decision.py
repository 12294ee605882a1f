"""From a dispatch's plan to set-points: commands, ceilings, droop lines, the next steps, and the reasons."""

from collections.abc import Iterator, Mapping

from app.control.look_ahead import LookAhead
from app.control.problem.reserve import likely_error_kw
from app.control.setpoints.alarms import as_advice, decision_alarms, input_alarms, plant_alarms
from app.control.setpoints.band import band_setpoints, lifted_ceilings
from app.control.setpoints.contingencies import covered_losses, shed_order
from app.control.setpoints.deadlines import deadline_alarms, with_missed_deadlines
from app.control.setpoints.frequency_droop import frequency_gains
from app.control.setpoints.headroom import backoff_kw, droop_headroom
from app.control.setpoints.reasons import Explainer
from app.control.setpoints.trials import due_trials
from app.control.setpoints.voltage_droop import gains_by_headroom, voltage_gains
from app.control.setpoints.wording import NOTICEABLE_KW
from app.control.snapshot import Decision, Snapshot
from app.estimation.totals import cost_per_hour
from app.model.base import once_per_part
from app.model.points import GRID, SITE
from app.model.setpoints import Alarm, Setpoints, Source, Step
from app.model.site import Site
from app.planning.lowering import lower
from app.planning.network.bottlenecks import Bottlenecks


def decide(snapshot: Snapshot, look_ahead: LookAhead, source: Source, summary: str, explained: bool = True) -> Decision:
    site, problem, plan, now = snapshot.site, look_ahead.problem, look_ahead.plan, look_ahead.now
    demand_kw, renewable_kw = float(problem.demand_kw[0]), sum(now[r.points.kw] for r in site.renewables)
    headroom = droop_headroom(lower(problem), now, look_ahead.hedging.worth_per_kwh if look_ahead.hedging else {})
    headroom = {name: own for name, own in headroom.items() if name not in snapshot.local_kw}
    error_kw = likely_error_kw(site, snapshot.memory, demand_kw, renewable_kw) + abs(now.get(GRID.kw, 0.0))
    lines = frequency_gains(
        site, headroom, error_kw, backoff_kw(lower(problem), now), [*covered_losses(problem, now).values()]
    )
    if site.network:
        lines |= _network_settings(snapshot, now)
        lines |= voltage_gains(site, now | lines, error_kw, by_power_flow=source != "fallback")
    else:
        lines |= _settings_on_one_bus(site)
    edges_s = plan.edges_s.tolist()
    rows = look_ahead.served_rows()
    bottlenecks = Bottlenecks(site) if site.network and site.meter_followers else None
    bands = [_band(snapshot, look_ahead, rows, step, bottlenecks) for step in range(len(rows))]
    steps = []
    for step, (values, band) in enumerate(zip(_commands(snapshot, look_ahead, rows), bands, strict=True)):
        for more in (band, lines, _own_settings(lines, look_ahead, step)):
            values |= more
        steps.append(Step(valid_from_s=edges_s[step], valid_until_s=edges_s[step + 1], values=values))
    notes = dict(look_ahead.notes)
    may_try = source != "fallback" and not site.in_shadow
    for trial in due_trials(snapshot, look_ahead, headroom, steps[0].values) if may_try else ():
        steps[0].values.update(trial.values)
        notes[trial.unit_id] = trial.note
    reasons = Explainer(snapshot, look_ahead, bands[0]).reasons() if explained else {}
    reasons |= {name: ". ".join(filter(None, (reasons.get(name), note))) for name, note in notes.items()}
    totals = {
        SITE.demand_kw: demand_kw,
        SITE.renewable_kw: renewable_kw,
        SITE.cost_per_hour: cost_per_hour(site, now),
    }
    setpoints = Setpoints(
        **vars(steps[0]),
        source="override" if source == "optimizer" and snapshot.active_overrides else source,
        reasons=reasons | {"site": ". ".join(filter(None, (summary, reasons.get("site"))))},
        next_steps=tuple(steps[1:]),
        shed_order=tuple(shed_order(problem, now, headroom)),
        expected=now | totals,
        shadow=site.in_shadow,
    )
    return Decision(setpoints, _alarms(snapshot, look_ahead), look_ahead.future or plan)


def _alarms(snapshot: Snapshot, look_ahead: LookAhead) -> tuple[Alarm, ...]:
    problem, plan = look_ahead.problem, look_ahead.plan
    ahead = deadline_alarms(snapshot, problem, look_ahead.future or plan)
    alarms = [*decision_alarms(problem, look_ahead.now)]
    alarms += ahead if snapshot.site.in_shadow else with_missed_deadlines(snapshot, ahead)
    if look_ahead.broken:
        message = "; ".join(look_ahead.broken[:3])
        alarms.append(Alarm(code="network-limit", subject="site", severity="critical", message=message))
    decided = map(as_advice, alarms) if snapshot.site.in_shadow else alarms
    return (*input_alarms(snapshot), *plant_alarms(snapshot), *decided)


def _commands(snapshot: Snapshot, look_ahead: LookAhead, rows: list[dict[str, float]]) -> Iterator[dict[str, float]]:
    plan, site, units = look_ahead.plan, look_ahead.problem.site, lower(look_ahead.problem).committed
    as_planned = [asset.points.kw for asset in (*site.units, *site.controllable_loads)]
    as_planned += [unit.running_point for unit in units]
    slow = [unit for unit in units if unit.start_minutes]
    for step, values in enumerate(rows):
        commands = {point: values[point] for point in as_planned}
        for filed, real in zip(snapshot.site.deferrable_loads, site.deferrable_loads, strict=True):
            if real.min_kw < filed.min_kw and commands[filed.points.kw] > 0:  # it draws less, but takes no lower order
                commands[filed.points.kw] = filed.min_kw
        for unit in slow:
            if not values[unit.running_point]:
                # A start is ordered ahead of time, in the last step from which the unit is still ready when planned.
                soon = plan.edges_s.searchsorted(plan.edges_s[step + 1] + unit.start_minutes * 60 - 1e-6)
                commands[unit.running_point] = max(plan[unit.running_point][step + 1 : soon].tolist(), default=0.0)
        for source in site.renewables:
            kw = values[source.points.kw]
            curtailed = values[source.points.available_kw] - kw > NOTICEABLE_KW
            commands[source.points.limit_kw] = min(kw, source.rated_kw) if curtailed else source.rated_kw
        for points in (load.points for load in site.loads):
            commands[points.shed_kw], commands[points.shifted_kw] = values[points.shed_kw], values[points.shifted_kw]
            if values[points.shed_kw] > 0:
                commands[points.limit_kw] = max(values[points.kw], 0.0)
        if site.grid:
            commands[GRID.kw] = values[GRID.kw]
        yield commands


def _own_settings(lines: Mapping[str, float], look_ahead: LookAhead, step: int) -> dict[str, float]:
    """The reactive powers, voltages, taps and converters' powers with which a later step holds on the network."""
    own = look_ahead.later[step - 1] if step and look_ahead.later else {}
    return {point: value for point, value in own.items() if point in lines}


def _band(
    snapshot: Snapshot, look_ahead: LookAhead, rows: list[dict[str, float]], step: int, bottlenecks: Bottlenecks | None
) -> dict[str, float]:
    problem, plan = look_ahead.problem, look_ahead.plan
    if not problem.site.meter_followers or (problem.islanded[step] and not _is_closed(snapshot, plan.times_s[step])):
        return {}
    soc = {b.id: rows[step - 1][b.points.soc] for b in problem.site.batteries} if step else problem.state.soc
    worth = look_ahead.hedging.steps[step] if look_ahead.hedging else None
    values = rows[step]
    ceilings = {} if snapshot.site.network else lifted_ceilings(problem, step, values)  # a network may need its own
    return band_setpoints(problem, step, values, soc, worth, bottlenecks) | ceilings


def _is_closed(snapshot: Snapshot, time_s: int) -> bool:
    """Whether the tie is connected then. A plan counts it as out already in the step before an outage."""
    flag = snapshot.forecasts.get(GRID.connected, 1.0)[snapshot.forecasts.step_at(time_s)]
    return not (flag < 0.5 or snapshot.is_down(GRID.connected))


def _network_settings(snapshot: Snapshot, now: Mapping[str, float]) -> dict[str, float]:
    """From this step's power flow; without one, as they were last sent, or as the site's file has them."""
    site, sent = snapshot.site, snapshot.previous.values if snapshot.previous else {}
    return {point: now.get(point, sent.get(point, value)) for point, value in _filed_settings(site).items()}


@once_per_part
def _settings_on_one_bus(site: Site) -> dict[str, float]:
    return _filed_settings(site) | gains_by_headroom(site, _filed_settings(site))


@once_per_part
def _filed_settings(site: Site) -> dict[str, float]:
    given: dict[str, float] = {}
    for unit in site.units:
        low_kvar, high_kvar = unit.kvar_range
        given[unit.points.kvar] = min(max(unit.droop.kvar if unit.droop else 0.0, low_kvar), high_kvar)
        given[unit.points.voltage_pu] = unit.droop.voltage_pu if unit.droop else 1.0
    if site.network is None:
        return given
    given |= {r.points.kvar: 0.0 for r in site.renewables if r.min_kvar is not None or r.max_kvar is not None}
    given |= {point: 0.0 for part in site.network.converters for point in (part.points.kw, part.points.kvar)}
    given |= {part.points.tap: part.tap for part in site.network.transformers}
    return given
