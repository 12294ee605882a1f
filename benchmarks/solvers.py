"""dp against milp, and milp against PyPSA. Run as `python -m benchmarks.solvers`."""

import logging
import warnings
from functools import partial

from app.cli.shared import print_table
from app.examples import example_path
from app.formats.documents.sites import load_site
from app.formats.series.loading import load_series
from app.model.points import GRID
from app.studies.planning import plan_site
from benchmarks.common import public_data, timed


def pypsa_cost(site, series):
    """The same problem in PyPSA, on HiGHS. It takes hourly steps, one battery and a grid."""
    import pypsa

    network, grid, battery = pypsa.Network(), site.grid, site.batteries[0]
    network.set_snapshots(range(len(series)))
    network.add("Bus", ["site", "cells"])
    net_kw = series["load.demand_kw"] - sum(series[source.points.available_kw] for source in site.renewables)
    network.add("Load", "net", bus="site", p_set=net_kw)
    for unit in site.generators:
        ramp = unit.ramp_up_kw_per_minute * 60 / unit.max_kw
        network.add(
            *("Generator", unit.id),
            **{"bus": "site", "committable": True, "p_nom": unit.max_kw, "p_min_pu": unit.min_kw / unit.max_kw},
            **{"marginal_cost": unit.cost_per_kwh, "start_up_cost": unit.start_cost, "shut_down_cost": unit.stop_cost},
            **{"min_up_time": int(unit.min_up_minutes / 60), "min_down_time": int(unit.min_down_minutes / 60)},
            **{"up_time_before": 0, "down_time_before": 99},
            **dict.fromkeys(("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down"), ramp),
        )
    network.add("Generator", "import", bus="site", p_nom=grid.max_import_kw, marginal_cost=series[GRID.import_price])
    export = {"p_nom": grid.max_export_kw, "p_min_pu": -1, "p_max_pu": 0, "marginal_cost": series[GRID.export_price]}
    network.add("Generator", "export", bus="site", **export)
    stored = {"e_nom": battery.capacity_kwh, "e_initial": battery.initial_soc * battery.capacity_kwh}
    network.add("Store", "battery", bus="cells", e_min_pu=battery.min_soc, **stored)
    into, out_of = battery.charge_efficiency, battery.discharge_efficiency
    network.add("Link", "charge", bus0="site", bus1="cells", p_nom=battery.max_charge_kw, efficiency=into)
    network.add("Link", "give", bus0="cells", bus1="site", p_nom=battery.max_discharge_kw / out_of, efficiency=out_of)
    network.optimize(solver_name="highs", io_api="direct", log_to_console=False, solver_options={"output_flag": False})
    return network.objective


def against_pypsa():
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    site = load_site(example_path("market-4"))
    series = load_series(site, [example_path("market-4", "day.csv")]).series
    plan, own_s = timed(lambda: plan_site(site, series, "milp"), 5)
    cost, peer_s = timed(lambda: pypsa_cost(site, series), 5)
    yield "market-4: cost by milp, and by PyPSA", f"{plan.cost:,.2f} and {cost:,.2f}", "the same"
    yield (
        "  time, building included",
        f"{own_s * 1e3:.0f} and {peer_s * 1e3:.0f} ms: {peer_s / own_s:.0f} times",
        "10 times",
    )


def dp_against_milp():
    folder = public_data("windy-island")
    site = load_site(folder / "site.yaml")
    week = load_series(site, [folder / "actual.csv"]).series
    quarters = [week.steps(first, first + 72) for first in range(0, len(week), 72)]
    plan_site(site, quarters[0], "dp")
    totals = {}
    for solver in ("dp", "milp"):
        runs = [timed(partial(plan_site, site, quarter, solver)) for quarter in quarters]
        totals[solver] = sum(plan.objective for plan, _ in runs), sum(seconds for _, seconds in runs)
    (dp_cost, dp_s), (milp_cost, milp_s) = totals.values()
    yield f"windy-island, {len(quarters)} quarters: dp above milp", f"{dp_cost / milp_cost - 1:.3%}", "0.3%"
    yield "  time", f"{dp_s:.2f} and {milp_s:.1f} s: {milp_s / dp_s:.0f} times", "30 times"


if __name__ == "__main__":
    print_table(("Solvers", "Measured", "Target"), [*against_pypsa(), *dp_against_milp()])
