"""Batched power flows against power-grid-model, on one core. Run as `python -m benchmarks.power_flow`."""

import time
from collections.abc import Callable

import numpy as np

from app.cli.shared import print_table
from app.examples import example_path
from app.formats.documents.sites import load_site
from app.physics.flow.batch import solve_droop, solve_slack
from app.physics.flow.layout import Layout
from tests.network.peer import METHODS, Peer
from tests.network.random_networks import random_feeder

SCENARIOS = 10_000
TOLERANCE_PU = 1e-8
REPEATS = 7
SIZES = (125, 250, 500, 1000)


def microseconds(runs: dict[str, Callable[[], object]], flows: int) -> dict[str, float]:
    """The least CPU time for a flow. The runs take turns, so that a busy spell slows them alike."""
    best = dict.fromkeys(runs, np.inf)
    for _ in range(REPEATS):
        for name, run in runs.items():
            started = time.thread_time()
            run()
            best[name] = min(best[name], (time.thread_time() - started) / flows * 1e6)
    return best


def scattered_loads(layout: Layout, scenarios: int) -> tuple[np.ndarray, np.ndarray]:
    """Each bus's load drawn apart, from half of its nominal value to all of it."""
    load = layout.site.loads[0]
    asset_kw = np.eye(len(layout.ids))[:, [layout.row[load.id]]] * sum(part.kw for part in load.spread)
    shares = np.random.default_rng(0).uniform(0.5, 1, (layout.circuit.bus_count, scenarios))
    kw, kvar = layout.injections(asset_kw)
    return kw * shares, kvar * shares


def against_the_peer() -> list[tuple[str, ...]]:
    layout = Layout(load_site(example_path("droop-69")))
    circuit, (kw, kvar) = layout.circuit, scattered_loads(layout, SCENARIOS)
    soft = layout.droop_units(layout.site.generators)
    stiff = soft._replace(hz_per_kw=np.full((3, 1), 1e-4), pu_per_kvar=np.full((3, 1), 2e-5))
    peer = Peer(layout.site, circuit.bus_ids[circuit.root])
    update = peer.update(kw, kvar)
    ours = {
        "sweep": lambda: solve_slack(circuit, kw, kvar, tolerance=TOLERANCE_PU),
        "droop, the file's gains": lambda: solve_droop(circuit, kw, kvar, soft, tolerance=TOLERANCE_PU),
        "droop, stiff gains": lambda: solve_droop(circuit, kw, kvar, stiff, tolerance=TOLERANCE_PU),
    }
    if not all(run().solved.all() for run in ours.values()):
        raise SystemExit("a flow was not solved")
    if np.abs(ours["sweep"]().voltage_pu - peer.voltages_pu(update, METHODS[0], TOLERANCE_PU)).max() > 1e-6:
        raise SystemExit("the two disagree")
    theirs = {method: lambda method=method: peer.voltages_pu(update, method, TOLERANCE_PU) for method in METHODS}
    with_voltages = {name: lambda run=run: run().voltage_pu for name, run in ours.items()}
    times = microseconds(with_voltages | theirs, SCENARIOS)
    fastest = min(times[method] for method in METHODS)
    return [(f"power-grid-model, {method}", f"{times[method]:.2f}", "", "") for method in METHODS] + [
        (name, f"{times[name]:.2f}", f"{fastest / times[name]:.1f}×", "10×" if name == "sweep" else "3×")
        for name in ours
    ]


def by_size(loops: int) -> list[float]:
    runs = {}
    for buses in SIZES:
        layout = Layout(random_feeder(0, buses, loops))
        kw, kvar = scattered_loads(layout, 512)
        if not solve_slack(layout.circuit, kw, kvar).solved.all():
            raise SystemExit("a flow was not solved")
        runs[str(buses)] = lambda layout=layout, kw=kw, kvar=kvar: solve_slack(layout.circuit, kw, kvar)
    return list(microseconds(runs, 512).values())


def main() -> None:
    print(f"69 buses, {SCENARIOS:,} scenarios, to {TOLERANCE_PU:g} pu")
    print_table(("Method", "µs a flow", "Against the peer's fastest", "Target"), against_the_peer())
    rows = []
    for name, loops in (("radial (sweep)", 0), ("5 loops (Newton-Raphson)", 5)):
        times = by_size(loops)
        power = np.polyfit(np.log(SIZES), np.log(times), 1)[0]
        rows.append((name, *(f"{value:.1f}" for value in times), f"{power:.2f}", "about 1"))
    print_table(("µs a flow, by buses", *map(str, SIZES), "Power of the size", "Target"), rows)


if __name__ == "__main__":
    main()
