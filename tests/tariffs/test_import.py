"""`ems import` on URDB rates: what is carried over, what is listed, and what is refused."""

import json

import numpy as np
import pytest
import yaml
from pytest import approx

from app.formats.documents.urdb.importing import import_rate
from app.model.errors import InputError
from app.model.series import Series
from tests.support import ems
from tests.tariffs.rates import FLAT, FLAT_DEMAND, TIMED_DEMAND, energy, imported, is_summer, site_on, table

EVENINGS = energy(
    [{"rate": 0.1, "sell": 0.03, "max": 1e38}],
    [{"rate": 0.2, "adj": 0.01}],
    [{"rate": 0.3}],
    [{"rate": 0.05}],
    weekdays=lambda month, hour: 3 if hour >= 23 or hour < 5 else (1 + is_summer(month)) * (15 <= hour < 20),
    weekends=lambda month, hour: 3 * (hour >= 23 or hour < 5),
)
LOOKBACK = {"lookbackpercent": 0.8, "lookbackrange": 11}
SEASONAL = {"flatdemandstructure": [[{"rate": 10}], [{"rate": 14}]], "flatdemandmonths": [0] * 5 + [1] * 4 + [0] * 3}


def test_months_days_and_hours_are_merged_and_named():
    about = {"name": "GS-2", "utility": "Hill Power", "eiaid": 1, "sector": "Commercial", "mincharge": 0}
    assert imported({"items": [EVENINGS | TIMED_DEMAND | about]}).yaml({}).splitlines() == [
        "# From the URDB rate 'GS-2' of 'Hill Power'.",
        "grid:",
        "  tariff:",
        "    periods:",
        "      - {name: Jun-Sep peak, months: [6, 7, 8, 9], days: weekdays, from: '15:00', to: '20:00', "
        "import_price: 0.3}",
        "      - {name: Oct-May peak, months: [1, 2, 3, 4, 5, 10, 11, 12], days: weekdays, from: '15:00', to: '20:00', "
        "import_price: 0.21}",
        "      - {name: off-peak, from: '23:00', to: '05:00', import_price: 0.05}",
        "      - {name: mid-peak, import_price: 0.1, export_price: 0.03}",
        "    demand_charges:",
        "      - {name: Oct-May peak demand, price_per_kw: 5, during: [Oct-May peak]}",
        "      - {name: Jun-Sep peak demand, price_per_kw: 9, tiers: [{above_kw: 90, price_per_kw: 13}], "
        "during: [Jun-Sep peak]}",
    ]


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))])
def test_every_hour_of_a_random_rate_has_its_price_and_its_demand_charge(seed):
    random = np.random.default_rng(seed)
    tables = np.roll(random.integers(0, 4, (4, 3, 6)).repeat(4, axis=2), seed, axis=2)[:, random.integers(0, 3, 12)]
    prices, fuel = random.uniform(0, 1, 4).round(3), random.choice([0, 0.01], 12)
    names = [f"{kind}{days}schedule" for kind in ("energy", "demand") for days in ("weekday", "weekend")]
    rate = dict(zip(names, tables.tolist(), strict=True)) | {"fueladjustmentsmonthly": fuel.tolist()}
    rate["energyratestructure"] = [[{"rate": price}] for price in prices.tolist()]
    rate["demandratestructure"] = [[{"rate": place}] for place in range(4)]
    site, hours = site_on(rate), np.arange("2018-01", "2019-01", dtype="datetime64[h]")
    month, is_weekend = hours.astype("datetime64[M]").astype(int) % 12, ~np.is_busday(hours.astype("datetime64[D]"))
    energy_place, demand_place = (tables[first + is_weekend, month, np.arange(8760) % 24] for first in (0, 2))
    series = Series.regular(int(hours[0].astype(int)) * 3600, 60, {"load.demand_kw": np.zeros(8760)})
    assert np.allclose(
        site.grid.paid_prices(series, site.zone)["grid.import_price"], prices[energy_place] + fuel[month]
    )
    counts = site.grid.tariff.counts
    charged = sum(c.price_per_kw * counts(c, series.times_s, site.zone) for c in site.demand_charges.values())
    assert (charged == demand_place).all()


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"fixedmonthlycharge": 30}, {"fixed_per_month": 30}),
        ({"fixedchargefirstmeter": 30, "fixedchargeunits": None}, {"fixed_per_month": 30}),
        ({"fixedchargefirstmeter": "2.5", "fixedchargeunits": "$/day"}, {"fixed_per_day": 2.5}),
        ({"fixedchargefirstmeter": 120, "fixedchargeunits": "$/year"}, {"fixed_per_month": 10}),
        ({"fueladjustmentsmonthly": [0.02] * 12}, {"import_adder_per_kwh": 0.02}),
        ({"dgrules": "Net Billing Instantaneous", "usenetmetering": False, "demandattrs": []}, {}),
        (
            FLAT_DEMAND | {"demandwindow": 30, "lookbackpercent": 0.6, "lookbackrange": 5},
            {
                "demand_charges": [
                    {
                        "name": "demand",
                        "price_per_kw": 10,
                        "interval_minutes": 30,
                        "ratchet": {"share": 0.6, "months": 5},
                    }
                ]
            },
        ),
    ],
)
def test_what_the_block_can_say_is_carried_over_without_a_note(fields, expected):
    rate = imported(FLAT | fields)
    assert (rate.tariff, rate.notes) == ({"periods": [{"name": "energy", "import_price": 0.1}], **expected}, [])


def two_tiers(**first):
    return energy([{"rate": 0.1, "max": 200, **first}, {"rate": 0.2}])


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (two_tiers(unit="kWh/kW"), "energyratestructure[0]: tiers in 'kWh/kW' are left out"),
        (two_tiers(unit="kWh daily"), "tiers in 'kWh daily'"),
        (two_tiers(max=None), "the tiers after tier 1"),
        (two_tiers(rider=0.01), "field 'rider'"),
        (energy([{"rate": 0.1, "max": 9, "sell": 0.1}, {"rate": 0.2, "sell": 0.05}]), "sell prices by tier"),
        (energy([{"rate": 0.1, "max": 900}]), "max of 900"),
        (energy([{"rate": None}]), "has no rate"),
        (energy([]), "import is priced at 0"),
        (FLAT_DEMAND | {"flatdemandunit": "kVA"}, "per kVA"),
        (FLAT_DEMAND | {"demandunits": "hp"}, "in 'hp' is left out"),
        (FLAT_DEMAND | {"flatdemandunit": "kW daily"}, "each day's own peak"),
        (FLAT_DEMAND | {"flatdemandstructure": [[{"rate": -1}]]}, "below 0"),
        (FLAT_DEMAND | {"demandwindow": 45}, "45 minutes"),
        (FLAT_DEMAND | {"demandwindow": None}, "demandwindow"),
        (FLAT_DEMAND | {"lookbackpercent": 0.8}, "looks back 11 months"),
        (FLAT_DEMAND | {"lookbackpercent": 80}, "80 is no share"),
        (FLAT_DEMAND | {"lookbackpercent": 0.8, "lookbackmonths": [1] * 3 + [0] * 9}, "lookbackmonths"),
        (FLAT_DEMAND | {"demandratchetpercentage": [0.5] * 6 + [0] * 6}, "demandratchetpercentage"),
        (FLAT_DEMAND | SEASONAL | LOOKBACK, "lowest season's price"),
        (FLAT_DEMAND | TIMED_DEMAND | LOOKBACK, "not on those by time of use"),
        (TIMED_DEMAND | LOOKBACK, "lookbackpercent: the ratchet is left out"),
        ({"mincharge": 25, "minchargeunits": "$/month"}, "mincharge: a minimum charge"),
        ({"annualmincharge": 300}, "annualmincharge"),
        ({"coincidentratestructure": [[{"rate": 3}]], "coincidentrateschedule": table(max)}, "coincident demand"),
        ({"demandreactivepowercharge": 0.4}, "reactive"),
        ({"dgrules": "Net Metering"}, "net metering"),
        ({"usenetmetering": True}, "net metering"),
        ({"dgrules": "Buy All Sell All"}, "'Buy All Sell All'"),
        ({"fixedchargeeaaddl": 4}, "further meter"),
        ({"fixedchargefirstmeter": 4, "fixedchargeunits": "$/week"}, "'$/week'"),
        ({"fixedchargefirstmeter": 4, "fixedmonthlycharge": 5}, "fixedmonthlycharge: 5"),
        ({"energycomments": "Add the\nstorm rider"}, "storm rider"),
        ({"standby\nid: other": 7}, "unknown field 'standby"),
    ],
)
def test_what_it_cannot_say_is_listed(fields, words):
    [note] = (rate := imported(FLAT | fields)).notes
    assert words in note and f"# {note}\n" in rate.yaml({})
    assert site_on(FLAT | fields).id == "works"


def test_a_ratchet_on_seasonal_prices_leaves_each_months_price_and_bills_no_season_out_of_its_time():
    charges = list(site_on(FLAT | FLAT_DEMAND | SEASONAL | LOOKBACK).demand_charges.values())
    found = [(each.price_per_kw, each.hours and each.hours[0].months, bool(each.ratchet)) for each in charges]
    assert found == [(10, (), True), (approx(4), (6, 7, 8, 9), False)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"items": []}', "holds no URDB rate"),
        ("[1]", "holds no URDB rate"),
        ('{"error": {"code": "API_KEY_MISSING"}}', "API_KEY_MISSING"),
        ('{"items": [{"label": "a", "name": "GS"}]}', "detail=full"),
        ('{"items": [{"label": "a", "name": "GS"}, {"label": "b"}]}', "choose one with --label: 'a' ('GS'), 'b'"),
        ('{"energyratestructure": [[{"rate": 0.1}]', "line 1, column 41"),
        ('{"items": [{\n"energyratestructure": [[{"rate": "0,1"}]]}]}', "line 2, energyratestructure[0][0].rate"),
        ('{"energyratestructure": [[{"rate": NaN}]]}', "energyratestructure[0][0].rate"),
        ('{"energyratestructure": [[], []]}', "energyweekdayschedule: is required"),
        (json.dumps(FLAT | {"energyweekendschedule": [[0] * 24] * 11}), "energyweekendschedule"),
        (json.dumps(FLAT | {"energyweekdayschedule": table(lambda m, h: h == 5)}), "[0][5]: names period 1"),
    ],
)
def test_a_bad_rate_is_refused_with_place_and_cause(text, words):
    with pytest.raises(InputError) as refusal:
        import_rate(text.encode(), "rate.json")
    assert words in str(refusal.value) and str(refusal.value).startswith("rate.json")


@pytest.mark.slow
def test_the_command_writes_a_block_or_a_site_and_lists_the_rest(tmp_path):
    path, rates = tmp_path / "rates.txt", [FLAT | {"label": "a"}, EVENINGS | {"label": "b", "mincharge": 9}]
    path.write_text(json.dumps({"items": rates}), "utf-16")
    block, as_json = (ems("import", path, "--label", "b", *more) for more in ([], ["--json"]))
    assert yaml.safe_load(block.stdout) == json.loads(as_json.stdout) == {"grid": {"tariff": imported(EVENINGS).tariff}}
    assert block.stderr == as_json.stderr == "note: mincharge: a minimum charge is left out: 9.\n"
    arguments = ("import", path, "--label", "a", "--timezone", "America/Denver", "-o", tmp_path / "site.yaml")
    assert [ems(*arguments).returncode for _ in range(2)] == [0, 2]  # it overwrites nothing
    assert ems("check", tmp_path / "site.yaml").returncode == 0
