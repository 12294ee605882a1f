"""A plant with no service, driven by set-points that a test writes."""

from app.model.series import Series
from app.model.site import Site
from sim.plant.conditions import conditions_of
from sim.plant.plant import Plant

STEP_S = 300


def generator(name, max_kw, **fields):
    return {"id": name, "max_kw": max_kw, "initial": {"running": True}, **fields}


def battery(**fields):
    ratings = {"capacity_kwh": 100, "max_charge_kw": 60, "max_discharge_kw": 60, "initial_soc": 0.5}
    return {"id": "battery", **ratings, **fields}


def line(name, kw, hz_per_kw=0.001):
    return {f"{name}.kw": kw, f"{name}.hz_per_kw": hz_per_kw}


class Bench:
    def __init__(self, site=None, **parts):
        self.site = site or Site(**{"id": "bench", "loads": [{"id": "town"}], **parts})
        self.plant = Plant(self.site, self.site.shed_costs())
        self.time_s = 0

    def step(self, setpoints, actual, **options):
        actual = actual if isinstance(actual, dict) else {"town.demand_kw": actual}
        series = Series.regular(0, 5, {point: [value] for point, value in actual.items()})
        conditions = conditions_of(self.site, series, "actual").row(0)
        self.plant.apply_setpoints(self.time_s, setpoints, conditions)
        self.time_s += STEP_S
        return self.plant.advance(self.plant.settle(conditions, **options))


def imbalance_kw(site, values):
    fed = [*site.units, *site.renewables, *([site.grid] if site.grid else [])]
    drawn_kw = sum(values[f"{asset.id}.kw"] for asset in (*site.loads, *site.dump_loads))
    return (
        sum(values[f"{asset.id}.kw"] for asset in fed) - drawn_kw - values["site.loss_kw"] - values["site.surplus_kw"]
    )
