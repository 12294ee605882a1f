"""Seeded random networks, bare or under a random planning problem."""

import numpy as np

from app.model.parsing import parse_site
from app.planning.setup import make_problem
from tests.planning.random_sites import random_case


def random_lines(random, buses, loops, ohm):
    pairs = [(int(random.integers(max(0, bus - 4), bus)), bus) for bus in range(1, buses)]
    pairs += [tuple(random.choice(buses, 2, replace=False)) for _ in range(loops)]
    return [
        {"from": f"n{one}", "to": f"n{other}", "r_ohm": ohm * random.uniform(0.2, 1), "x_ohm": ohm * random.random()}
        for one, other in (random.permutation(pair) for pair in pairs)
    ]


def random_feeder(seed, buses=25, loops=0, transformers=0):
    """A grid-tied 11 kV network with capacitors and cable charging. Each transformer feeds a 0.4 kV bus."""
    random = np.random.default_rng(seed)
    lines = [line | {"b_siemens": 2e-5 * random.random()} for line in random_lines(random, buses, loops, 20 / buses)]
    listed = [{"id": f"n{buses - 1}", "shunt_kvar": 150, "shunt_kw": 5}]
    listed += [{"id": f"low{index}", "base_kv": 0.4} for index in range(transformers)]
    parts = [
        {
            "id": f"t{index}",
            "from": f"n{random.integers(buses)}",
            "to": f"low{index}",
            "rated_kva": 400,
            "r_pu": 0.01,
            "x_pu": 0.05,
            "tap": 1 + 0.0125 * int(random.integers(-4, 5)),
        }
        for index in range(transformers)
    ]
    names = [f"n{bus}" for bus in range(1, buses)] + [part["to"] for part in parts]
    kw = 5000 / buses
    spread = [{"bus": name, "kw": kw * random.random(), "kvar": kw * random.uniform(-0.1, 0.5)} for name in names]
    network = {"base_kv": 11, "buses": listed, "lines": lines, "transformers": parts}
    loads = [{"id": "load", "spread": spread}]
    return parse_site({"id": "feeder", "grid": {"bus": "n0"}, "loads": loads, "network": network})


def random_network_problem(seed, steps=8, **features):
    """A weak 0.4 kV network, on which voltages, lines, transformers, converters and reactive ranges all may bind."""
    document, series = random_case(seed, steps, **features)
    random = np.random.default_rng([seed, 1])
    buses = int(random.integers(3, 12))
    lines = random_lines(random, buses, int(random.choice([0, 0, 2])), random.choice([0.01, 0.03, 0.06]))
    for line in lines:
        if random.random() < 0.2:
            line["max_a"] = random.uniform(150, 400)
    network = document["network"] = {"base_kv": 0.4, "lines": lines, "buses": []}
    for field in ("generators", "batteries", "renewables", "loads", "dump_loads"):
        for asset in document.get(field, ()):
            asset["bus"] = f"n{random.integers(buses)}"
    for load in document["loads"]:
        load["kvar_per_kw"] = random.uniform(0, 0.5)
    for unit in document["generators"] + document["batteries"]:
        if random.random() < 0.8:
            most_kvar = random.uniform(0.3, 0.8) * unit.get("max_kw", 100)
            unit |= {"min_kvar": -most_kvar / 2, "max_kvar": most_kvar}
    if "grid" in document:
        _add_tie(random, document["grid"], network)
    if document["batteries"] and random.random() < 0.5:
        _add_dc_side(random, document["batteries"][0], network)
    return make_problem(parse_site(document), series)


def _add_tie(random, grid, network):
    grid["bus"] = "n0"
    if random.random() < 0.6:
        grid |= {"bus": "utility", "voltage_pu": random.uniform(0.97, 1.04)}
        network["buses"].append({"id": "utility", "base_kv": 11})
        taps = {"min_tap": 0.95, "max_tap": 1.05, "tap_step": 0.0125}
        rating = {"rated_kva": random.uniform(80, 300), "r_pu": 0.01, "x_pu": 0.04}
        network["transformers"] = [{"id": "tie", "from": "utility", "to": "n0", **rating, **taps}]


def _add_dc_side(random, battery, network):
    network["buses"] += [{"id": name, "base_kv": 0.75, "dc": True} for name in ("dc0", "dc1")]
    network["lines"].append({"from": "dc0", "to": "dc1", "r_ohm": 0.05})
    network["converters"] = [
        {"id": f"c{index}", "ac_bus": bus, "dc_bus": "dc0", "rated_kva": random.uniform(30, 120), "efficiency": 0.96}
        for index, bus in enumerate([battery["bus"], "n0"][: random.integers(1, 3)])
    ]
    battery["bus"] = "dc1"
