"""Speed on plants of many units. Run as `python -m benchmarks.large_plants [steps] [thirty] [pypsa]`."""

import logging
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np

from app.cli.shared import print_table
from app.control import schedule
from app.control.warmup import warm_up
from app.formats.csv_out import series_csv
from app.formats.documents.sites import load_site
from app.formats.series.loading import load_series
from app.model.parsing import parse_site
from app.planning.lowering import lower
from app.planning.solve import solve
from benchmarks.common import FIELD_SITES, public_data, timed
from sim.commands import in_process, rivals
from sim.commands.options import controller_of
from sim.plant.conditions import load_scenario
from sim.plant.simulation import simulate

(FIELD,) = (field for field in FIELD_SITES if field.name == "big-island")


def big_island():
    folder = public_data(FIELD.name)
    site = load_site(folder / "site.yaml")
    return site, load_scenario(site, folder / "actual.csv", None, FIELD.start, 24 * FIELD.days)


@contextmanager
def watched(module, name):
    """Each call's arguments, and its seconds."""
    calls, function = [], getattr(module, name)

    def watching(*arguments):
        result, seconds = timed(lambda: function(*arguments))
        calls.append((arguments, seconds))
        return result

    with patch.object(module, name, watching):
        yield calls


def in_ms(seconds, *percentiles):
    return " and ".join(f"{1000 * each:,.0f}" for each in np.percentile(seconds, percentiles)) + " ms"


def steps():
    """The first step is left out, since it also waits for the workers and learns the history."""
    (site, scenario), ends = big_island(), []
    with controller_of(site, False, None, None) as client:
        run = simulate(site, scenario, client, lambda _share: ends.append(time.perf_counter())).totals()
    cost = rivals.corrected_cost(
        site, run, dict.fromkeys((battery.id for battery in site.batteries), FIELD.stored_worth)
    )
    yield "big-island: a step through HTTP, median and 99th percentile", in_ms(np.diff(ends), 50, 99), "60 and 1,000 ms"
    yield (
        "  the week's time, cost and fallbacks",
        f"{ends[-1] - ends[0]:.0f} s, {cost:,.0f}, {run['fallback_steps']}",
        "",
    )


def thirty_generators(kinds, demand_scale, **changes):
    """big-island with 30 diesels of so many kinds, two more stores, twice its wind and more demand, for two days."""
    small, random = load_site(public_data(FIELD.name) / "site.yaml"), np.random.default_rng(kinds)
    models = [
        {
            **{"min_kw": kw * random.uniform(0.3, 0.45), "max_kw": kw, "start_cost": kw * random.uniform(0.02, 0.04)},
            "cost_per_hour": kw * random.uniform(0.03, 0.04),
            "cost_per_kwh": 0.24 - kw / 70_000 + random.uniform(-0.004, 0.004),
            **{"min_up_minutes": 60, "min_down_minutes": 30},
            **dict.fromkeys(("ramp_up_kw_per_minute", "ramp_down_kw_per_minute"), 0.05 * kw),
        }
        for kw in np.linspace(600, 2400, kinds).tolist()
    ]
    units = [models[place * kinds // 30] | {"id": f"diesel-{place}"} for place in range(30)]
    for unit in units[-8:]:
        unit["initial"] = {"running": True, "kw": 0.7 * unit["max_kw"]}
    document = small.document()
    battery, hydro = document["batteries"]
    stores = [battery, hydro, battery | {"id": "second", "capacity_kwh": 8000, "charge_efficiency": 0.93}]
    stores += [hydro | {"id": "flow", "capacity_kwh": 16_000, "charge_efficiency": 0.85, "discharge_efficiency": 0.85}]
    wind = [source | {"rated_kw": 2 * source["rated_kw"]} for source in document["renewables"]]
    site = parse_site(document | {"generators": units, "batteries": stores, "renewables": wind} | changes)
    series = load_series(small, [public_data(FIELD.name) / "actual.csv"]).series
    scales = {site.loads[0].points.demand_kw: demand_scale, site.renewables[0].points.available_kw: 2}
    with tempfile.TemporaryDirectory() as folder:
        scaled = series.with_values({point: series[point] * scale for point, scale in scales.items()})
        (path := Path(folder, "actual.csv")).write_text(series_csv(scaled, site.zone))
        return site, load_scenario(site, path, None, FIELD.start, 48)


def thirty():
    for name, (site, scenario) in (
        ("of 6 kinds", thirty_generators(6, 5)),
        ("all unlike", thirty_generators(30, 3)),
        ("all unlike, with largest_unit", thirty_generators(30, 4, reserve={"largest_unit": True})),
    ):
        with watched(in_process, "dispatch_stage") as dispatches, watched(in_process, "schedule_stage") as schedules:
            run = simulate(site, scenario, in_process.InProcessController(site, explained=True)).totals()
        measured = in_ms([seconds for _, seconds in dispatches], 50, 99)
        yield f"30 generators {name}, 4 stores: a dispatch, median and 99th", measured, "1,000 ms at the 99th"
        yield "  a schedule, median and most", in_ms([seconds for _, seconds in schedules], 50, 100), ""
        yield "  fallbacks, and kWh lost", f"{run['fallback_steps']} and {run['unserved_kwh']:.0f}", "0"


def pypsa():
    """On the schedules that begin the week's quarters, as live control posed them."""
    from benchmarks.pypsa_schedule import MOST_SECONDS, pypsa_objective

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    with watched(schedule, "solve") as calls:
        rivals.run_live(*big_island())
    posed = {call[0].inputs.start_s: call for call, _ in reversed(calls) if call[0].inputs.start_s % (6 * 3600) == 0}
    rows = []
    for problem, solver, options in posed.values():
        plan, own_s = timed(lambda: solve(problem, solver, options))  # noqa: B023
        objective, peer_s = timed(lambda: pypsa_objective(lower(problem), options.gap))  # noqa: B023
        rows.append((plan.objective, objective, own_s, peer_s))
    own, peer, own_s, peer_s = np.array(rows).T
    ratio, above = peer_s / own_s, (own - peer) / np.maximum(np.abs(peer), 1.0)
    times = f"{own_s.sum():.1f} and {peer_s.sum():.0f} s: {peer_s.sum() / own_s.sum():.0f} times"
    yield f"big-island, {len(rows)} schedules: ours and PyPSA's", times, "20 times"
    yield "  the least ratio, and the median", f"{ratio.min():.0f} and {np.median(ratio):.0f} times", ""
    yield f"  stopped at {MOST_SECONDS:.0f} s", f"{(peer_s > MOST_SECONDS).sum()} of PyPSA's", ""
    yield "  our objectives above PyPSA's, in all", f"{(own - peer).sum() / np.abs(peer).sum():.3%}", "0.1%"
    yield "  the least and the most in one", f"{above.min():.2%} and {above.max():.2%}", ""


if __name__ == "__main__":
    warm_up()
    parts = [part for part in (steps, thirty, pypsa) if part.__name__ in sys.argv[1:] or not sys.argv[1:]]
    print_table(("Large plants", "Measured", "Target"), [row for part in parts for row in part()])
