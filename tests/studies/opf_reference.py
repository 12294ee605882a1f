"""Checks on the optimal power flow that share none of its code: one plain power flow at a time, and SciPy."""

from functools import cache

import numpy as np
from scipy.optimize import minimize

from app.physics.flow.site_flow import SiteFlow

FIGURES = {"cost": "cost", "emissions": "emissions_kg", "loss": "loss_kwh", "voltage-deviation": "voltage_deviation_pu"}


def slsqp_loss_kw(site, inputs):
    """The least loss of `acdc-14` in one step with continuous taps. The batteries idle, as they may not end emptier."""
    ranges = {"diesel.kw": (500, 3000), "diesel.kvar": (-1000, 1800), "solar-ac.kvar": (-300, 300)}
    ranges |= {"battery-ac.kvar": (-16, 22), "link.kvar": (-30, 30)}
    ranges |= {f"{source.id}.kw": (0, inputs[f"{source.id}.available_kw"]) for source in site.renewables}
    ranges |= {f"{transformer.id}.tap": (0.9, 1.1) for transformer in site.network.transformers}
    low, high = np.array(list(ranges.values())).T
    flow, loads = SiteFlow(site), {f"{load.id}.kw": inputs[f"{load.id}.demand_kw"] for load in site.loads}

    @cache
    def state(*shares):
        return flow.solve(loads | dict(zip(ranges, low + shares * (high - low), strict=True)))

    def room(shares):
        solved = state(*shares)
        voltages, loading = (np.array(list(by_name.values())) for by_name in (solved.voltage_pu, solved.loading))
        grid = solved.values["grid.kw"] / 1000
        return np.concatenate([10 * (1.05 - voltages), 10 * (voltages - 0.95), 1 - loading, [2 - grid, grid + 1]])

    found = minimize(
        lambda shares: state(*shares).loss_kw / 100,
        np.full(len(ranges), 0.5),
        method="SLSQP",
        bounds=[(0, 1)] * len(ranges),
        constraints={"type": "ineq", "fun": room},
        options={"eps": 1e-5, "ftol": 1e-7, "maxiter": 300},
    )
    assert found.success, found.message
    return 100 * found.fun


def broken_limits(site, series, run):
    """What a plain power flow of a run's set-points shows to be wrong with them."""
    flow, planned = SiteFlow(site), {point: np.array(column) for point, column in run["series"].items()}
    states = [flow.solve({point: column[step] for point, column in planned.items()}) for step in range(len(series))]
    voltages = np.array([list(state.voltage_pu.values()) for state in states])
    holds = {
        "referee": not run["violations"],
        "voltage": site.network.min_voltage_pu - 1e-6
        <= voltages.min()
        <= voltages.max()
        <= site.network.max_voltage_pu + 1e-6,
        "loading": max(max(state.loading.values(), default=0) for state in states) <= 1 + 1e-6,
        "loss": np.isclose([state.loss_kw for state in states] @ series.hours, run["loss_kwh"], rtol=1e-4),
    }
    for point in (point for point in states[0].values if point in planned and point.endswith((".kw", ".kvar"))):
        holds[point] = np.allclose([state.values[point] for state in states], planned[point], atol=0.05)
    for load in site.loads:
        shifted_kw = planned[f"{load.id}.kw"] - series[f"{load.id}.demand_kw"]
        room_kw = load.shift_share * run["shifting"] * series[f"{load.id}.demand_kw"]
        holds[load.id] = abs(shifted_kw @ series.hours) < 1e-3 and (np.abs(shifted_kw) <= room_kw + 1e-6).all()
    for part in site.network.transformers:
        notches = (planned[f"{part.id}.tap"] - 1) / part.tap_step
        holds[part.id] = (
            np.allclose(notches, notches.round()) and np.abs(planned[f"{part.id}.tap"] - 1).max() <= 0.1 + 1e-9
        )
    return [name for name, held in holds.items() if not held]


def lost_comparisons(runs):
    """Each pair of runs in which one does better on the other's own objective, with no more freedom to shift."""
    return [
        (run["objective"], run["shifting"], other["objective"], other["shifting"])
        for run in runs
        for other in runs
        if other["shifting"] <= run["shifting"] and other[FIGURES[run["objective"]]] < run[FIGURES[run["objective"]]]
    ]
