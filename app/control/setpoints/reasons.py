"""A sentence for each asset: what it is to do, and why."""

from collections.abc import Mapping

import numpy as np

from app.control.look_ahead import LookAhead
from app.control.problem.holds import changeovers
from app.control.setpoints.alarms import is_dark
from app.control.setpoints.contingencies import largest_loss_reason
from app.control.setpoints.deadlines import deferrable_reason
from app.control.setpoints.rule_reasons import (
    grid_rule_note,
    guards_peak,
    inverter_note,
    inverter_reason,
    peaks_note,
    run_hours_note,
)
from app.control.setpoints.wording import NOTICEABLE_KW, in_kw
from app.control.snapshot import Snapshot
from app.model.assets.asset import Asset
from app.model.assets.demand import Load
from app.model.assets.grid import Grid
from app.model.assets.renewables import Renewable
from app.model.assets.units import Battery, Generator, Unit
from app.model.base import once_per_part
from app.model.points import GRID, LIMITS, SITE
from app.model.setpoints import NEXT_STEPS
from app.model.site import Site
from app.model.times import to_clock
from app.planning.lowering import lower


@once_per_part
def _limits_by_id(site: Site) -> dict[str, tuple[Asset | Grid, list[tuple[str, str, float]]]]:
    """Each asset and the tie, with the quantity, the point and the file's value of each limit that can be narrowed."""
    found = {}
    parts: list[Asset | Grid] = [*site.assets, *([site.grid] if site.grid else [])]
    for part in parts:
        limits = [(quantity, part.points.named(quantity)) for quantity in sorted(LIMITS)]
        filed = [(quantity, point, getattr(part, quantity)) for quantity, point in limits if point in site.points()]
        found[part.id] = part, [(quantity, point, np.inf if kw is None else kw) for quantity, point, kw in filed]
    return found


class Explainer:
    """`band` has the first step's set-points for following the grid meter, if there are any."""

    def __init__(self, snapshot: Snapshot, look_ahead: LookAhead, band: Mapping[str, float]) -> None:
        self.snapshot, self.problem, self.now, self.moved = (
            snapshot,
            look_ahead.problem,
            look_ahead.now,
            look_ahead.notes,
        )
        self.plan, self.hedging, self.band = look_ahead.future or look_ahead.plan, look_ahead.hedging, band
        self.look_ahead = look_ahead
        schedule = snapshot.schedule.plan.series if snapshot.schedule else None
        step = schedule.step_at(snapshot.time_s) if schedule else -1
        self.scheduled = schedule.row(step) if schedule and 0 <= step < len(schedule) else {}
        self._rows = {0: self.now}
        self.overrides = {override.asset: override for override in snapshot.active_overrides}

    def reasons(self) -> dict[str, str]:
        site = self.problem.site
        said = {
            unit.id: self._held(unit) or self._generator(unit) + run_hours_note(self.problem, self.now, unit)
            for unit in site.generators
        }
        said |= {
            battery.id: self._held(battery)
            or self._following(battery)
            + self._battery(battery)
            + grid_rule_note(self.problem, self.now, battery)
            + self._worth(battery)
            for battery in site.batteries
        }
        said |= {source.id: self._renewable(source) for source in site.renewables}
        said |= {load.id: self._load(load) for load in site.loads}
        for dump in site.dump_loads:
            kw = self.now[dump.points.kw]
            takes = f"takes {in_kw(kw)} that has no better use"
            said[dump.id] = takes if kw > NOTICEABLE_KW else "is off: nothing is spare"
        said |= {load.id: deferrable_reason(self.problem, self.plan, self.now, load) for load in site.deferrable_loads}
        if site.grid:
            said["grid"] = self._grid() + peaks_note(self.snapshot, self.look_ahead)
        said = {name: f"{name} {sentence}{self._limited(name)}" for name, sentence in said.items()}
        said |= {inverter.id: inverter_reason(self.now, inverter) for inverter in site.inverters}
        return said | {"site": largest_loss_reason(self.problem, self.now)}

    def _limited(self, name: str) -> str:
        """Where a limit that is below the file's binds, or keeps a generator off."""
        if name in self.snapshot.local_kw:
            return ""
        part, limits = _limits_by_id(self.problem.site)[name]
        kw = self.now[part.points.kw]
        for quantity, point, filed_kw in limits:
            if (limit_kw := self.now.get(point, np.inf)) >= filed_kw:
                continue
            if isinstance(part, Generator) and limit_kw < part.min_kw:
                return f". It is limited to {in_kw(limit_kw)} now, which is below its least output"
            if (-kw if quantity in ("max_charge_kw", "max_export_kw") else kw) > limit_kw - NOTICEABLE_KW:
                return f". Its {quantity} is down to {in_kw(limit_kw)} now"
        if isinstance(part, Battery) and part.limits_by_soc and abs(kw) > NOTICEABLE_KW:
            socs = np.array([self.problem.state.soc[name], self.now[part.points.soc]])
            limit_kw = part.limits_kw(socs)[int(kw > 0)].min()
            if limit_kw - NOTICEABLE_KW < abs(kw) < (part.max_discharge_kw if kw > 0 else part.max_charge_kw) - 1e-6:
                return ". That is all that it can do at this charge"
        return ""

    def _held(self, unit: Unit) -> str:
        if unit.id in self.snapshot.local_kw or self.now.get(unit.points.remote, 1.0) < 0.5:
            kw = self.now[unit.points.kw]
            return f"takes no orders now: {f'its {in_kw(kw)} is counted on' if kw else 'it is not counted on'}"
        if override := self.overrides.get(unit.id):
            held = f"at {in_kw(override.kw or 0.0)}" if override.mode == "power" else override.mode
            sentence = f"is held {held} by an operator until {self._clock(override.until_s)}"
            kw = self.now[unit.points.kw]
            waits = override.mode == "on" and isinstance(unit, Generator) and not self.now[unit.points.running]
            if waits or (override.mode == "power" and abs(kw - (override.kw or 0.0)) > NOTICEABLE_KW):
                return f"{sentence}, but its limits allow only {in_kw(kw)} now"
            return sentence
        if not self.now[unit.points.available]:
            down = self.snapshot.is_down(unit.points.available)
            if (run := self.snapshot.memory.runs.get(unit.id)) and run.failed_s is not None and down:
                return "is out: it failed to start"
            return "is out: it has tripped or is reported unavailable" if down else "is out, as forecast"
        return ""

    def _generator(self, unit: Generator) -> str:
        state, running = self.problem.state.generators[unit.id], self.plan[unit.points.running] > 0.5
        step = int(running.argmax())  # the first in which it runs, if there is any
        if runs := bool(running[0]):
            verb = "runs" if state.running else "starts now"
            sentence = f"{verb} at {in_kw(self.now[unit.points.kw])}: {self._why_on(unit, 0)}"
        elif self.now.get(unit.points.max_kw, np.inf) < max(unit.min_kw, NOTICEABLE_KW):
            return "cannot run"
        elif state.running:
            sentence = f"stops: {self._why_stop(unit)}"
        elif step:
            when = "starts at" if step <= NEXT_STEPS else "is off, and likely to start around"
            sentence = f"{when} {self._clock(self.plan.times_s[step])}: {self._why_on(unit, step)}"
        elif state.for_minutes < unit.min_down_minutes:
            sentence = (
                f"is off for at least {unit.min_down_minutes - state.for_minutes:.0f} more minutes, its least down time"
            )
        else:
            sentence = "is off: it is not needed"
        planned = self.scheduled.get(unit.points.running)
        if planned is not None and bool(planned) != runs:
            sentence += f". The schedule had it {'on' if planned else 'off'}, but {self._what_changed()}"
        return sentence

    def _why_stop(self, unit: Generator) -> str:
        if (short_kw := self.now[SITE.reserve_needed_kw] - self.now[SITE.reserve_kw]) <= NOTICEABLE_KW:
            return "the rest can serve the load and hold the reserve for less"
        too_large = unit.min_kw > self.problem.demand_kw[0]
        why = (
            "its least output is more than the demand" if too_large else "running it would cost more than the shortfall"
        )
        return f"{why}, and the reserve is left {in_kw(short_kw)} short"

    def _why_on(self, unit: Generator, step: int) -> str:
        if step not in self._rows:
            self._rows[step] = self.plan.row(step)
        row, state = self._rows[step], self.problem.state.generators[unit.id]
        if unit.must_run:
            return "it must run"
        if not state.running and (leader := changeovers(self.problem).get(unit.id)):
            return f"it takes over from {leader}, which has run much longer"
        others_kw = row[SITE.reserve_kw] + row[SITE.surplus_kw] - min(unit.max_kw, row.get(unit.points.max_kw, np.inf))
        if others_kw < -NOTICEABLE_KW:
            return f"supply would fall {in_kw(-others_kw)} short without it"
        if (short_kw := row[SITE.reserve_needed_kw] - others_kw) > NOTICEABLE_KW:
            if self.problem.site.covers_largest_unit:  # the loss to be covered may be its own, so no amount is given
                return "without it, the rest could not ride the loss of any one unit"
            return f"the reserve would fall {in_kw(short_kw)} short without it"
        if not step and state.running and state.for_minutes < unit.min_up_minutes:
            return f"its least run time has {unit.min_up_minutes - state.for_minutes:.0f} minutes to go"
        others = sum(row[u.points.running] for u in self.problem.site.generators if u.grid_forming and u is not unit)
        if self.problem.blackout_prices[min(step, self.problem.steps - 1)] and unit.grid_forming and not others:
            return "it holds the island's frequency"
        if any(row[battery.points.kw] < -NOTICEABLE_KW for battery in self.problem.site.batteries):
            return "it runs efficiently while it also charges storage"
        if row[unit.points.kw] <= unit.min_kw + NOTICEABLE_KW and state.running and not step:
            return "keeping it on costs less than doing without it or starting it again"
        return "it is the cheapest way to serve the load"

    def _what_changed(self) -> str:
        site, now, planned = self.problem.site, self.now, self.scheduled
        signs = {load.points.demand_kw: 1 for load in site.loads} | {r.points.available_kw: -1 for r in site.renewables}
        error_kw = sum(sign * (now[point] - planned.get(point, now[point])) for point, sign in signs.items())
        if abs(error_kw) > max(0.03 * float(self.problem.demand_kw[0]), NOTICEABLE_KW):
            side = "above" if error_kw > 0 else "below"
            return f"demand less renewables is {in_kw(abs(error_kw))} {side} what it expected"
        for battery in site.batteries:
            soc = now[battery.points.soc]
            if abs(soc - (expected := planned.get(battery.points.soc, soc))) > 0.03:
                return f"{battery.id} will be at {soc:.0%} where it expected {expected:.0%}"
        return "the latest readings and forecast make this the better choice"

    def _following(self, battery: Battery) -> str:
        if (least_kw := self.band.get(battery.points.lower_kw)) is None:
            return ""
        if (most_kw := self.band[battery.points.upper_kw]) - least_kw <= NOTICEABLE_KW:
            return ""
        lower_kw, upper_kw = self.band[GRID.lower_kw], self.band[GRID.upper_kw]
        where = f"at {in_kw(lower_kw)}" if lower_kw == upper_kw else f"between {in_kw(lower_kw)} and {in_kw(upper_kw)}"
        return f"keeps the tie {where}, moving from {in_kw(least_kw)} to {in_kw(most_kw)}. If the forecast holds, it "

    def _worth(self, battery: Battery) -> str:
        if self.hedging is None or (worth := self.hedging.worth_per_kwh.get(battery.id)) is None:
            return ""
        if worth > min(self.problem.prices.shed.values(), default=np.inf) / 2:
            return ". Its charge may be needed to keep load on"
        return f". A kWh from it is worth about {worth:.3g}{self._currency} later"

    @property
    def _currency(self) -> str:
        return f" {self.problem.site.currency}".rstrip()

    def _battery(self, battery: Battery) -> str:
        kw, soc = self.now[battery.points.kw], self.problem.state.soc[battery.id]
        later = (self.plan[battery.points.kw][1:] > NOTICEABLE_KW).nonzero()[0]
        use = f"for use from {self._clock(self.plan.times_s[later[0] + 1])}" if len(later) else "for later"
        if kw > NOTICEABLE_KW:
            why = (
                "it keeps import from setting a new peak"
                if guards_peak(self.look_ahead)
                else "its charge is worth more now than later"
            )
            why = "it is above max_soc" if soc > battery.max_soc + 1e-6 else why
            return f"discharges at {in_kw(kw)}: {why}"
        if kw < -NOTICEABLE_KW:
            if soc < battery.floor_soc - 1e-6:
                return f"charges at {in_kw(-kw)}: it is below its least charge"
            if not len(later) and battery.final_soc is not None and soc < battery.final_soc:
                return f"charges at {in_kw(-kw)} to reach {battery.final_soc:.0%} by midnight"
            if clipped := inverter_note(self.problem.site, self.now, battery.id):
                return f"charges at {in_kw(-kw)}: {clipped}, so it stores what would be clipped {use}"
            spare = (
                sum(self.now[source.points.kw] for source in self.problem.site.renewables) > self.problem.demand_kw[0]
            )
            return f"charges at {in_kw(-kw)}: it stores {'a renewable surplus' if spare else 'cheap power'} {use}"
        if soc <= battery.floor_soc + 1e-3:
            return "rests: it is empty, and charging now would not pay"
        return f"rests at {soc:.0%}: it keeps its charge {use}" + (" and as reserve" if self.problem.reserve else "")

    def _renewable(self, source: Renewable) -> str:
        kw, available_kw = self.now[source.points.kw], self.now[source.points.available_kw]
        if available_kw <= NOTICEABLE_KW:
            return "is expected to give nothing now"
        if available_kw - kw <= NOTICEABLE_KW:
            return f"gives all that it can, about {in_kw(kw)}"
        if is_dark(self.problem, self.now):
            return "gives nothing: no grid-forming unit can run"
        curtailed = f"is curtailed to {in_kw(kw)} of about {in_kw(available_kw)}"
        if source.id in self.moved:
            return curtailed
        if clipped := inverter_note(self.problem.site, self.now, source.id):
            return f"{curtailed}: {clipped}"
        if (
            self.hedging
            and any(self._has_room(battery) for battery in self.problem.site.batteries)
            and self.hedging.margin_kw
        ):
            return f"{curtailed}: storage cannot follow the grid meter, and a lull while it charged would cost more"
        dear = source.cost_per_kwh > 0 and any(self.now[u.points.kw] > u.min_kw for u in self.problem.site.generators)
        why = "other power is cheaper" if dear else "no load, store or buyer has a use for the rest"
        return f"{curtailed}: {why}"

    def _has_room(self, battery: Battery) -> bool:
        (store,) = (store for store in lower(self.problem).stores if store.id == battery.id)
        return self.now[store.kw_point] - store.first_range_kw()[0] > max(store.dead_band_kw, NOTICEABLE_KW)

    def _load(self, load: Load) -> str:
        shed_kw, shifted_kw = self.now[load.points.shed_kw], self.now[load.points.shifted_kw]
        if shed_kw > NOTICEABLE_KW:
            return f"is shed by {in_kw(shed_kw)}" + ("" if load.id in self.moved else f": {self._why_shed()}")
        if abs(shifted_kw) > NOTICEABLE_KW:
            if shifted_kw > 0:
                return f"draws {in_kw(shifted_kw)} more, in place of dearer hours today"
            return f"draws {in_kw(-shifted_kw)} less, in favour of cheaper hours today"
        return f"is served in full, about {in_kw(self.now[load.points.kw])}"

    def _why_shed(self) -> str:
        if is_dark(self.problem, self.now):
            return "no grid-forming unit can run"
        for store in lower(self.problem).stores:
            unused_kw = store.first_range_kw()[1] - self.now[store.kw_point]
            if store.id not in self.overrides and unused_kw > max(store.dead_band_kw, NOTICEABLE_KW):
                return f"{store.id} keeps its charge for load of a higher rank, which would run short later"
        return "nothing that can run now has more to give, and it is next by rank"

    def _grid(self) -> str:
        kw = self.now[GRID.kw]
        if not self.now[GRID.connected]:
            lost = self.snapshot.is_down(GRID.connected)
            return "is disconnected: the site runs as an island" if lost else "is held at zero for a planned outage"
        if self.problem.islanded[0]:
            return (
                f"supplies {in_kw(kw)} that would otherwise be shed: it is still connected, though an outage is planned"
            )
        if abs(kw) <= NOTICEABLE_KW:
            return "carries nothing: neither buying nor selling pays now"
        verb, price = ("supplies", GRID.import_price) if kw > 0 else ("takes", GRID.export_price)
        return f"{verb} {in_kw(abs(kw))} at {self.now[price]:.4g}{self._currency} a kWh"

    def _clock(self, time_s: float) -> str:
        return to_clock(time_s, self.problem.site.zone)
