"""The shipped examples, and small sites whose flows have a closed form."""

from functools import cache

from app.examples import example_path
from app.formats.documents.sites import load_site
from app.model.parsing import parse_site


@cache
def example(name):
    return load_site(example_path(name))


def nominal_loads(site, scale=1.0):
    return {f"{load.id}.kw": scale * sum(part.kw for part in load.spread) for load in site.loads}


def line(start, end, r_ohm, x_ohm=0.0, **more):
    return {"from": start, "to": end, "r_ohm": r_ohm, "x_ohm": x_ohm, **more}


def wired_site(*lines, network=(), **parts):
    """At 1 kV, so that 1 ohm is 0.001 pu for each kW."""
    return parse_site({"id": "test", "network": {"base_kv": 1, "lines": list(lines), **dict(network)}, **parts})


def dc_side(ac_bus, rated_kva=50, efficiency=0.9):
    converter = {"id": "link", "ac_bus": ac_bus, "dc_bus": "dc", "rated_kva": rated_kva, "efficiency": efficiency}
    return {"buses": [{"id": "dc", "dc": True}], "converters": [converter]}


def battery(bus, kw=100, **more):
    ratings = {"capacity_kwh": 10 * kw, "max_charge_kw": kw, "max_discharge_kw": kw, "initial_soc": 0.5}
    return {"id": "battery", "bus": bus, **ratings, **more}
