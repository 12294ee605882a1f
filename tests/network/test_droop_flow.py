"""Islands on droop. Results are checked against the droop law itself and power-grid-model's flow."""

import subprocess
import sys

import numpy as np
import pytest

from app.model.parsing import parse_site
from app.physics.flow.arrays import DroopUnits
from app.physics.flow.batch import solve_droop
from app.physics.flow.layout import Layout
from app.physics.flow.site_flow import SiteFlow
from app.physics.flow.status import FlowStatus
from app.studies.power_flow import power_flow
from tests.network.cases import battery, dc_side, example, line, wired_site
from tests.network.peer import Peer
from tests.network.random_networks import random_feeder


@pytest.mark.parametrize(
    ("name", "hz", "loss_kw", "range_pu", "first_unit"),
    [
        ("droop-69", 59.2901, 36.507, (1.03236, 1.07025), (-585.5, 324.6)),
        ("droop-118", 61.1209, 255.397, (0.92238, 0.99699), (320.8, 2351.4)),
    ],
)
def test_examples_match_a_general_root_finder(name, hz, loss_kw, range_pu, first_unit):
    site = example(name)
    flow = power_flow(site, {f"{r.id}.kw": r.rated_kw for r in site.renewables}, load_scale=0.5, limits=False)
    assert flow["frequency_hz"] == pytest.approx(hz, abs=1e-4)
    assert flow["loss_kw"] == pytest.approx(loss_kw, abs=0.001)
    assert (min(flow["voltage_pu"].values()), max(flow["voltage_pu"].values())) == pytest.approx(range_pu, abs=1e-5)
    assert (flow["values"]["gas-1.kw"], flow["values"]["gas-1.kvar"]) == pytest.approx(first_unit, abs=0.05)


def random_island(seed, loops, transformers, count=200):
    """Gains from very stiff to soft, stale references, units off line or on one bus, and limits that bind."""
    site, random = random_feeder(seed, 30, loops, transformers), np.random.default_rng(seed)
    layout, size = Layout(site), (2 + seed, count)
    kw, kvar = layout.injections(random.uniform(200, 2500, (1, count)))
    on_line = np.vstack([np.ones(count), random.random((size[0] - 1, count)) < 0.8])
    most_kw, most_kvar = on_line * 3500 / size[0], on_line * 800 / size[0]
    units = DroopUnits(
        bus=random.choice([layout.circuit.bus_index[f"n{bus}"] for bus in range(0, 30, 4)], size[0]),
        kw=most_kw * random.random(size),
        kvar=most_kvar * random.uniform(-1, 1, size),
        voltage_pu=random.uniform(0.99, 1.02, size),
        hz_per_kw=10 ** random.uniform(-5, -2.5, size),
        pu_per_kvar=10 ** random.uniform(-7, -4, size),
        min_kw=0.2 * most_kw,
        max_kw=most_kw,
        min_kvar=-0.5 * most_kvar,
        max_kvar=most_kvar,
    )
    return layout, kw, kvar, units


@pytest.mark.parametrize(("loops", "transformers"), [(0, 0), (3, 2)])
@pytest.mark.parametrize("seed", range(6))
def test_units_sit_on_their_lines_or_all_at_a_limit(seed, loops, transformers):
    layout, kw, kvar, units = random_island(seed, loops, transformers)
    flows = solve_droop(layout.circuit, kw, kvar, units)
    solved = flows.solved
    assert FlowStatus.NOT_CONVERGED not in flows.status
    assert 0.4 < solved.mean() < 1
    on_kw_line = units.kw + (50 - flows.frequency_hz) / units.hz_per_kw
    on_kvar_line = units.kvar + (units.voltage_pu - flows.voltage_pu[units.bus]) / units.pu_per_kvar
    assert np.abs(np.clip(on_kw_line, units.min_kw, units.max_kw) - flows.unit_kw)[:, solved].max() < 1e-3
    assert np.abs(np.clip(on_kvar_line, units.min_kvar, units.max_kvar) - flows.unit_kvar)[:, solved].max() < 0.05
    short, surplus = flows.status == FlowStatus.SHORT_OF_KW, flows.status == FlowStatus.SURPLUS_KW
    for steps, limit in ((short, units.max_kw), (surplus, units.min_kw)):
        implied_loss_kw = (limit.sum(axis=0) + kw.sum(axis=0) + flows.imbalance_kw)[steps]
        assert ((implied_loss_kw > 0) & (implied_loss_kw < 0.15 * -kw.sum(axis=0)[steps])).all()
    assert np.isnan(flows.voltage_pu[:, ~solved]).all()


@pytest.mark.parametrize(("loops", "transformers"), [(0, 0), (3, 2)])
def test_the_network_is_solved_with_reactance_at_the_islands_frequency(loops, transformers):
    layout, kw, kvar, units = random_island(2, loops, transformers, 40)
    flows = solve_droop(layout.circuit, kw, kvar, units)
    worst = int(np.nanargmax(np.abs(flows.frequency_hz - 50)))
    speed, document = flows.frequency_hz[worst] / 50, layout.site.document()
    assert abs(speed - 1) > 0.003
    for part in (part for parts in document["network"].values() if isinstance(parts, list) for part in parts):
        part |= {field: part[field] * speed for field in ("x_ohm", "x_pu", "b_siemens", "shunt_kvar") if field in part}
    np.add.at(kw, units.bus, flows.unit_kw)
    np.add.at(kvar, units.bus, flows.unit_kvar)
    peer = Peer(parse_site(document), "n0", flows.voltage_pu[layout.circuit.root, worst])
    expected = peer.results(peer.update(kw[:, [worst]], kvar[:, [worst]]))
    np.testing.assert_allclose(flows.voltage_pu[:, worst], expected["node"]["u_pu"][0], rtol=0, atol=1e-7)


def two_units(wired, kvar_per_kw=0.0):
    units = [
        {"id": name, "bus": "a", "min_kw": 10, "max_kw": most, "min_kvar": -10, "max_kvar": 20, "droop": droop}
        for name, most, droop in (
            ("big", 200, {"kw": 50, "hz_per_kw": 0.01}),
            ("small", 60, {"kw": 50, "hz_per_kw": 0.02}),
        )
    ]
    parts = {"generators": units, "loads": [{"id": "load", "bus": "a", "kvar_per_kw": kvar_per_kw}]}
    return SiteFlow(wired_site(line("a", "b", 1), **parts) if wired else parse_site({"id": "one-bus", **parts}))


@pytest.mark.parametrize("wired", [False, True])
@pytest.mark.parametrize(
    ("load_kw", "hz", "big_kw"), [(100, 50, 50), (115, 49.9, 60), (160, 49.5, 100), (260, 48.5, 200), (25, 50.7, 10)]
)
def test_two_units_share_by_their_gains_until_one_saturates(wired, load_kw, hz, big_kw):
    state = two_units(wired).solve({"load.kw": load_kw})
    assert (state.frequency_hz, state.values["big.kw"]) == pytest.approx((hz, big_kw))


@pytest.mark.parametrize("wired", [False, True])
@pytest.mark.parametrize(
    ("values", "ranges", "status", "imbalance_kw"),
    [
        ({"load.kw": 300}, {}, FlowStatus.SHORT_OF_KW, 40),
        ({"load.kw": 5}, {}, FlowStatus.SURPLUS_KW, -15),
        ({"load.kw": 100, "big.available": 0}, {}, FlowStatus.SHORT_OF_KW, 40),
        ({"load.kw": 100}, {"big": (20, 30)}, FlowStatus.SHORT_OF_KW, 10),
        ({"load.kw": 100, "big.running": 0, "small.available": 0}, {}, FlowStatus.DARK, 0),
    ],
)
def test_an_island_that_cannot_balance_says_why_and_gives_no_numbers(wired, values, ranges, status, imbalance_kw):
    state = two_units(wired).solve(values, ranges)
    assert (state.status, state.imbalance_kw) == (status, pytest.approx(imbalance_kw))
    assert np.isnan(state.frequency_hz)
    assert state.problem
    assert not state.values


@pytest.mark.parametrize(
    ("kvar_per_kw", "status", "kvar"), [(0.5, FlowStatus.SHORT_OF_KVAR, 10), (-0.5, FlowStatus.SURPLUS_KVAR, -30)]
)
def test_running_out_of_kvar_is_told_apart(kvar_per_kw, status, kvar):
    state = two_units(True, kvar_per_kw).solve({"load.kw": 100})
    assert (state.status, state.imbalance_kvar, state.imbalance_kw) == (status, pytest.approx(kvar), 0)


def test_a_line_that_cannot_carry_the_load_is_not_called_saturation():
    unit, load = {"id": "unit", "bus": "a", "max_kw": 5000}, {"id": "load", "bus": "b"}
    state = SiteFlow(wired_site(line("a", "b", 1), generators=[unit], loads=[load])).solve({"load.kw": 400})
    assert state.status is FlowStatus.NOT_CONVERGED


def test_a_battery_on_the_dc_side_holds_an_island_as_far_as_its_converter_allows():
    load = {"id": "load", "bus": "a", "kvar_per_kw": 0.25}
    flow = SiteFlow(wired_site(network=dc_side("a"), batteries=[battery("dc")], loads=[load]))
    state = flow.solve({"load.kw": 36, "battery.hz_per_kw": 0.01, "link.kvar": 9, "link.voltage_pu": 1.02})
    assert (state.values["battery.kw"], state.frequency_hz, state.voltage_pu["a"]) == pytest.approx((40, 49.6, 1.02))
    assert state.values["link.kvar"] == pytest.approx(9)
    state = flow.solve({"load.kw": 60})
    assert (state.status, state.imbalance_kw) == (FlowStatus.SHORT_OF_KW, pytest.approx(10))


def test_a_site_with_no_network_is_solved_without_numba():
    script = """
import sys
from app.model.parsing import parse_site
from app.physics.flow.site_flow import SiteFlow
from app.control.setpoints.voltage_droop import voltage_gains
site = parse_site({"id": "s", "generators": [{"id": "g", "max_kw": 9}], "loads": [{"id": "l"}]})
print(SiteFlow(site).solve({"l.kw": 5}).solved, list(voltage_gains(site, {}, 1)), "numba" in sys.modules)
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert output.split() == ["True", "['g.pu_per_kvar']", "False"]
