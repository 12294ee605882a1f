"""What live control costs under forecasts that are wrong. Run as `python -m benchmarks.closed_loop [PART...]`."""

import sys
from dataclasses import replace
from functools import partial

import numpy as np

from app.cli.shared import print_table
from app.control.dispatch import dispatch_stage
from app.control.interface import observe
from app.control.problem.horizon import forecast_edges
from app.control.replanning import schedule_cause
from app.control.schedule import schedule_stage
from app.control.snapshot import Snapshot
from app.control.warmup import warm_up
from app.examples import example_path
from app.forecasting.memory import Memory
from app.formats.documents.sites import load_site
from app.formats.series.loading import load_series
from app.model.series import Samples
from benchmarks.common import public_data, simulate, timed
from sim.commands.rivals import corrected_cost

RULES = ("load-following", "cycle-charging")


def described(run, cost):
    return f"{cost:,.0f}; {run['unserved_kwh']:g} kWh lost; {run['fallback_steps']} on fallback; {run['seconds']:.0f} s"


def islands():
    for name, target in (("island-34", "14,050; 20 s"), ("island-69", "")):
        site, actual, forecast = (example_path(name, file) for file in ("site.yaml", "actual.csv", "forecast-6h.csv"))
        run = simulate(site, actual, "--forecast", forecast)
        yield name, described(run, run["cost"]), target
        yield "  last charge; mean reserve", f"{run['final_soc']['battery']:.3f}; {run['mean_reserve_kw']:,.0f} kW", ""
        yield "  frequency", f"{run['min_frequency_hz']:.3f} to {run['max_frequency_hz']:.3f} Hz", "49.8 to 50.2"
        yield "  voltage", f"{run['min_voltage_pu']:.3f} to {run['max_voltage_pu']:.3f} pu", "0.95 to 1.05"
        if target:
            yield from _day_ahead(site, actual, run)


def _day_ahead(site_path, actual, split):
    """With the same reserve and dispatch, and the example's older forecast."""
    forecast = site_path.with_name("forecast-24h.csv")
    run = simulate(site_path, actual, "--forecast", forecast, "--strategy", "day-ahead")
    yield "  day-ahead", f"{described(run, run['cost'])}; last charge {run['final_soc']['battery']:.3f}", ""
    yield "  split-horizon saves", f"{1 - split['cost'] / run['cost']:.1%}", "paper: 3.7%"


def rye():
    folder = public_data("rye")
    site, window = load_site(folder / "site.yaml"), ("--from", "2020-10-05", "--hours", 28 * 24)
    for strategy in ("split-horizon", *RULES):
        run = simulate(folder / "site.yaml", folder / "rye_generation_and_load.csv", *window, "--strategy", strategy)
        cost = corrected_cost(site, run, {battery.id: site.generators[0].cost_per_kwh for battery in site.batteries})
        yield (
            f"Rye, {strategy} ({run['cost']:,.0f} spent)",
            described(run, cost),
            "below both" * (strategy not in RULES),
        )


def dispatch():
    """The stage alone, on each step of the day, with the last step's actual values as its readings."""
    site = load_site(example_path("island-69"))
    actual, forecast = (load_series(site, [example_path(site.id, f)]).series for f in ("actual.csv", "forecast-6h.csv"))
    memory, schedule, sent, seconds = Memory(), None, None, []
    for step, time_s in enumerate(actual.times_s.tolist()):
        readings = {p: Samples(np.array([time_s]), v[step - 1 : step]) for p, v in actual.values.items() if step}
        forecasts = forecast.resample(forecast_edges(site, time_s))
        memory = observe(site, memory, readings, forecast, sent, time_s)
        snapshot = Snapshot(site, time_s, memory, forecasts, (), schedule, sent)
        schedule = schedule_stage(snapshot, cause) if (cause := schedule_cause(snapshot)) else schedule
        decision, took_s = timed(partial(dispatch_stage, replace(snapshot, schedule=schedule)))
        sent = decision.setpoints
        seconds.append(took_s)
    median_ms, slow_ms = np.percentile(seconds, (50, 99)) * 1e3
    yield "island-69, one dispatch: median; 99th percentile", f"{median_ms:.0f} ms; {slow_ms:.0f} ms", "50 ms"


if __name__ == "__main__":
    parts = {part.__name__: part for part in (islands, dispatch, rye)}
    warm_up()
    print_table(("Closed loop", "Measured", "Target"), [row for name in sys.argv[1:] or parts for row in parts[name]()])
