"""N-1, run hours and deadlines in the closed loop. Run as `python -m benchmarks.operating_rules [PART...]`."""

import sys
import tempfile

from app.cli.shared import print_table
from app.control.warmup import warm_up
from sim.plant.deliveries import deliveries
from tests.examples import trials

TRIP_STEP_MINUTES, WEEK_STEP_MINUTES, MONTH_STEP_MINUTES = 5, 15, 30


def trips():
    for covered in (True, False):
        site = trials.changed(trials.example("mine", TRIP_STEP_MINUTES), reserve={"largest_unit": covered})
        found = trials.every_trip(site)
        shedding, hz = [trip.lost_kw for trip in found if trip.lost_kw], [trip.frequency_hz for trip in found]
        label = f"mine, largest_unit {str(covered).lower()}: trips that drop load"
        yield label, f"{len(shedding)} of {len(found):,}; at most {max(shedding, default=0):,.0f} kW", "0" * covered
        yield "  frequency after a trip", f"{min(hz):.2f} to {max(hz):.2f} Hz", "49.5 to 50.5" * covered


def month():
    logs = {balanced: trials.mine_month(MONTH_STEP_MINUTES, balanced) for balanced in (True, False)}
    for balanced, log in logs.items():
        totals = log.totals()
        hours = ", ".join(f"{each:.0f}" for each in totals["run_hours"].values())
        label = f"mine, 30 days, balance_run_hours {str(balanced).lower()}: hours"
        yield label, f"{hours}; {trials.hours_spread(log):.1%} apart", "10%" * balanced
        lost_kwh, missed_kwh = totals["unserved_kwh"], totals["deferrable_loads"]["pump"]["missed_kwh"]
        yield "  cost; starts", f"{trials.fair_cost(log):,.0f}; {totals['starts']}", ""
        yield "  lost; missed; on fallback", f"{lost_kwh:g} kWh; {missed_kwh:g} kWh; {totals['fallback_steps']}", ""
    yield "  balancing costs", f"{trials.fair_cost(logs[True]) / trials.fair_cost(logs[False]) - 1:+.2%}", "0.5%"


def week():
    plan = trials.Week.commercial(WEEK_STEP_MINUTES)
    with tempfile.TemporaryDirectory() as folder:
        log, _ = trials.through_a_restart(plan, folder)
    counted = deliveries(plan.site, log.series, [plan.task]).values()
    amounts = (sum(load[key] for load in counted) for key in ("needed_kwh", "drawn_kwh", "missed_kwh"))
    yield "commercial, 7 days: needed; drawn; missed", "; ".join(f"{kwh:,.1f}" for kwh in amounts) + " kWh", "0 missed"
    for label, run in (("cost", log), ("each load as soon as it may", trials.as_soon_as_it_may(plan))):
        demand = run.totals()["cost_breakdown"].get("demand_charge", 0)
        yield f"  {label}", f"{trials.fair_cost(run):,.0f}, with {demand:,.0f} for peaks", "the lower" * (run is log)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (week, trips, month)}
    warm_up()
    for name in sys.argv[1:] or parts:
        print_table(("Operating rules", "Measured", "Target"), list(parts[name]()))
