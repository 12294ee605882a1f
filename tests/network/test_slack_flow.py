"""Flows from a slack bus, against closed forms, published answers and power-grid-model."""

from math import sqrt

import numpy as np
import pytest

from app.physics.flow.arrays import FlowSettings
from app.physics.flow.batch import solve_slack
from app.physics.flow.layout import Layout
from app.physics.flow.site_flow import SiteFlow
from app.physics.flow.status import FlowStatus
from app.studies.power_flow import power_flow
from tests.network.cases import battery, dc_side, example, line, wired_site
from tests.network.peer import Peer
from tests.network.random_networks import random_feeder


@pytest.mark.parametrize(
    ("name", "slack", "loss_kw", "bus", "lowest_pu"),
    [
        ("island-34", "1", 168.747, "27", 0.94704),
        ("droop-69", "1", 224.992, "65", 0.90919),
        ("droop-118", "1", 1298.092, "77", 0.86880),
        ("acdc-14", "utility", 158.739, "10", 0.93945),
    ],
)
def test_examples_match_a_general_root_finder(name, slack, loss_kw, bus, lowest_pu):
    flow = power_flow(example(name), {}, slack)
    assert flow["loss_kw"] == pytest.approx(loss_kw, abs=0.001)
    assert min(flow["voltage_pu"], key=flow["voltage_pu"].get) == bus
    assert flow["voltage_pu"][bus] == pytest.approx(lowest_pu, abs=1e-5)


@pytest.mark.parametrize(("loops", "transformers"), [(0, 0), (0, 3), (4, 0), (12, 3)])
@pytest.mark.parametrize("seed", range(6))
def test_random_networks_match_power_grid_model(seed, loops, transformers):
    site = random_feeder(seed, 10 + 12 * seed, loops, transformers)
    layout = Layout(site)
    kw, kvar = layout.injections(np.array([[sum(part.kw for part in site.loads[0].spread)]]))
    shares = np.random.default_rng(seed).uniform(-0.5, 1, (2, len(kw), 300))
    kw, kvar = kw * shares[0], kvar * shares[1]
    flows, peer = solve_slack(layout.circuit, kw, kvar), Peer(site, "n0")
    expected = peer.results(peer.update(kw, kvar))
    assert layout.circuit.is_radial_feeder == (loops == transformers == 0)
    np.testing.assert_allclose(flows.voltage_pu, expected["node"]["u_pu"].T, rtol=0, atol=1e-7)
    losses_w = [
        expected[kind]["p_from"] + expected[kind]["p_to"] for kind in expected if "line" in kind or "branch" in kind
    ]
    np.testing.assert_allclose(
        flows.loss_kw, np.hstack([*losses_w, expected["shunt"]["p"]]).sum(axis=1) / 1e3, atol=1e-3
    )
    if transformers:
        np.testing.assert_allclose(flows.loading[-transformers:], expected["generic_branch"]["loading"].T, atol=1e-6)


def test_a_line_is_loaded_by_the_current_at_its_fuller_end():
    site = wired_site(line("a", "b", 0.3, 0.4, b_siemens=0.02, max_a=80), grid={"bus": "a"})
    kw, kvar = np.array([[0.0, 0], [-90, 60]]), np.array([[0.0, 0], [-40, 30]])
    peer = Peer(site, "a")
    expected = peer.results(peer.update(kw, kvar))["line"]["loading"].T
    np.testing.assert_allclose(solve_slack(Layout(site).circuit, kw, kvar).loading, expected, atol=1e-6)


@pytest.mark.parametrize("parallel", [1, 2])
def test_beyond_the_nose_there_are_no_numbers_and_other_scenarios_are_untouched(parallel):
    """Through 0.001 pu of resistance, V = (1 + sqrt(1 - P / 250)) / 2."""
    circuit = Layout(wired_site(*[line("a", "b", parallel)] * parallel, grid={"bus": "a"})).circuit
    kw = np.array([[0.0] * 5, [-100, -251, -240, -1e9, np.nan]])
    flows = solve_slack(circuit, kw, np.zeros_like(kw))
    assert flows.solved.tolist() == [True, False, True, False, False]
    assert set(flows.status[~flows.solved]) == {FlowStatus.NOT_CONVERGED}
    assert flows.voltage_pu[1, [0, 2]] == pytest.approx([(1 + sqrt(0.6)) / 2, 0.6], abs=1e-7)
    for result in (flows.voltage_pu, flows.loss_kw, flows.root_kw, flows.frequency_hz):
        assert np.isnan(result[..., ~flows.solved]).all()


def test_raising_a_tap_lowers_the_far_side():
    transformer = {"id": "t", "from": "a", "to": "b", "rated_kva": 100, "x_pu": 0.05}
    circuit = Layout(wired_site(network={"transformers": [transformer]}, grid={"bus": "a"})).circuit
    idle, taps = np.zeros((2, 3)), np.array([[0.9, 1.0, 1.1]])
    assert solve_slack(circuit, idle, idle, 1.02, FlowSettings(taps)).voltage_pu[1] == pytest.approx(1.02 / taps[0])


@pytest.mark.parametrize(("battery_kw", "converter_kw"), [(40, 36), (-36, -40)])
def test_a_converter_loses_its_share_either_way(battery_kw, converter_kw):
    site = wired_site(network=dc_side("a"), grid={"bus": "a"}, batteries=[battery("dc")])
    state = SiteFlow(site).solve({"battery.kw": battery_kw, "link.kvar": 30})
    assert state.values["link.kw"] == pytest.approx(converter_kw)
    assert (state.values["grid.kw"], state.values["grid.kvar"]) == pytest.approx((-converter_kw, -30))
    assert state.loss_kw == pytest.approx(4)
    assert state.loading["link"] == pytest.approx(np.hypot(converter_kw, 30) / 50)


def test_a_dc_line_carries_power_over_voltage_and_no_kvar():
    network = dc_side("a", 200, 1) | {"buses": [{"id": name, "dc": True} for name in ("dc", "far")]}
    load = {"id": "load", "bus": "far", "kvar_per_kw": 1}
    site = wired_site(line("dc", "far", 1, 5, max_a=200), network=network, grid={"bus": "a"}, loads=[load])
    state = SiteFlow(site).solve({"load.kw": 90})
    assert (state.voltage_pu["far"], state.loading["dc-far"]) == pytest.approx((0.9, 0.5))
    assert (state.values["grid.kw"], state.values["grid.kvar"]) == pytest.approx((100, 0), abs=1e-6)


def test_a_back_to_back_link_feeds_a_second_ac_side():
    network = dc_side("a")
    network["converters"].append({"id": "out", "ac_bus": "b", "dc_bus": "dc", "rated_kva": 50, "efficiency": 0.8})
    site = wired_site(network=network, grid={"bus": "a"}, loads=[{"id": "load", "bus": "b", "kvar_per_kw": 0.5}])
    values = SiteFlow(site).solve({"load.kw": 18}).values
    assert (values["out.kw"], values["out.kvar"], values["grid.kw"]) == pytest.approx((18, 9, 18 / 0.8 / 0.9))
