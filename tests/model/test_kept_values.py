"""What is kept on a site never outlives its fields, and never shows in a copy, a pickle or a document."""

import copy
import pickle

import numpy as np
import pytest

from app.model.base import once_per_part
from app.model.site import Site

DOCUMENT = {
    "id": "farm",
    "generators": [{"id": "diesel", "max_kw": 100, "cost_per_kwh": 0.3}],
    "batteries": [
        {
            "id": "store",
            "capacity_kwh": 100,
            "max_charge_kw": 50,
            "max_discharge_kw": 50,
            "initial_soc": 0.5,
            "limits_by_soc": [{"soc": 0, "max_discharge_kw": 0}, {"soc": 0.2, "max_discharge_kw": 50}],
        }
    ],
    "grid": {"import_price": 0.2, "demand_charge": {"price_per_kw": 10}},
}


@once_per_part
def ratings_kw(site):
    return np.array([unit.rating_kw for unit in site.units])


def used_site():
    site = Site.model_validate(DOCUMENT)
    assert site.points() and site.demand_charges and site.zone and ratings_kw(site) is ratings_kw(site)
    assert site.generators[0].hourly_cost(10) == 3 and site.batteries[0].limits_kw(0.1) == (50, 25)
    return site


@pytest.mark.parametrize("deep", [False, True])
def test_a_changed_copy_goes_by_its_own_fields(deep):
    site = used_site()
    unit = site.generators[0].model_copy(update={"id": "gas", "max_kw": 70, "cost_per_kwh": 0.1}, deep=deep)
    battery = site.batteries[0].model_copy(update={"limits_by_soc": (), "max_charge_kw": 80.0}, deep=deep)
    changed = site.model_copy(update={"generators": (unit,), "batteries": (battery,), "grid": None}, deep=deep)
    assert (unit.hourly_cost(10), battery.limits_kw(0.1), ratings_kw(changed).tolist()) == (1, (80, 50), [70, 80])
    assert changed.point_owners() == {"gas", "store", "site"} and not changed.demand_charges
    assert changed != site and ratings_kw(site).tolist() == [100, 50]


@pytest.mark.filterwarnings("error")
def test_a_used_site_is_the_same_as_a_new_one():
    used, new = used_site(), Site.model_validate(DOCUMENT)
    assert len(pickle.dumps(used)) == len(pickle.dumps(new)) and b"running_cost" not in pickle.dumps(used)
    assert used == new == used_site() == copy.deepcopy(used) == pickle.loads(pickle.dumps(used))
    assert (used.document(), used.model_dump_json(), repr(used)) == (new.document(), new.model_dump_json(), repr(new))
    assert list(dict(used)) == list(Site.model_fields) and hash(used.control) == hash(new.control)


def test_the_same_changes_give_the_same_copy_and_others_another():
    unit = used_site().generators[0]
    changes = {"max_kw": 70}
    derated = unit.with_changes(changes)
    assert unit.with_changes({"max_kw": 70}) is derated and unit.with_changes({}) is unit
    changes["max_kw"] = 60
    assert [each.rating_kw for each in (unit.with_changes(changes), derated, unit)] == [60, 70, 100]
