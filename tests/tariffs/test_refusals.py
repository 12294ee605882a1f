"""A tariff that cannot be billed is refused, with the place and the cause."""

import pytest

from app.formats.documents.sites import read_site
from app.model.errors import InputError

FLAT = "periods: [{name: flat, import_price: 0.1}]"


def site(tariff, grid=""):
    return read_site(f"id: works\nloads: [{{id: town}}]\ngrid: {{{grid}tariff: {{{tariff}}}}}".encode(), "site.yaml")


@pytest.mark.parametrize(
    ("tariff", "words"),
    [
        ("periods: [{days: weekdays, import_price: 1}]", "no import_price covers 00:00 on sat in January"),
        ("periods: [{from: 22:00, to: 06:00, import_price: 1}, {from: 06:30, import_price: 2}]", "covers 06:00 on mon"),
        ("periods: [{months: [1, 2, 3, 4, 5, 6, 7, 8, 9, 11, 12], import_price: 1}]", "00:00 on mon in October"),
        ("periods: [{from: 16:00, to: 21:00, export_price: 1}, {import_price: 1}]", "covers 16:00"),
        ("periods: [{from: 25:00, import_price: 1}]", "periods[0].from: must be a time of day"),
        ("periods: [{months: [13], import_price: 1}]", "periods[0].months[0]"),
        ("periods: [{days: workdays, import_price: 1}]", "periods[0].days"),
        ("periods: [{days: [mon, funday], import_price: 1}]", "periods[0].days"),
        ("periods: [{tiers: [{above_kwh: 5, import_price: 1}]}]", "need an import_price"),
        (
            "periods: [{import_price: 1, tiers: [{above_kwh: 5, import_price: 1}, {above_kwh: 5, import_price: 2}]}]",
            "tiers[1].above_kwh: must be above",
        ),
        ("holidays: [2026-02-30]", "holidays[0]"),
        ("holidays: [20260703]", "holidays[0]: must be a date such as"),
        ("holidays: [0]", "holidays[0]"),
        (f"{FLAT}, demand_charges: [{{price_per_kw: 1, during: [flta]}}]", "'flat'"),
        (f"{FLAT}, demand_charges: [{{price_per_kw: 1, during: [flat], hours: [{{}}]}}]", "either during or hours"),
        ("demand_charges: [{price_per_kw: -1}]", "price_per_kw"),
        ("demand_charges: [{price_per_kw: 1, interval_minutes: 45}]", "must divide an hour"),
        ("demand_charges: [{name: a, price_per_kw: 1}, {name: a, price_per_kw: 2}]", "used twice"),
        ("demand_charges: [{price_per_kw: 1, ratchet: {share: 80}}]", "ratchet.share"),
        ("demand_charges: [{price_per_kw: 1, period: day, ratchet: {share: 0.8}}]", "needs a period of a month"),
        ("demand_charges: [{price_per_kw: 1, ratchet: {share: 1, past_peaks_kw: {July: 5}}}]", "such as 2026-07"),
    ],
)
def test_a_bad_tariff_is_refused(tariff, words):
    with pytest.raises(InputError) as refusal:
        site(tariff)
    assert len(refusal.value.faults) == 1
    assert str(refusal.value).startswith("site.yaml, line 3, grid.tariff") and words in str(refusal.value)


def test_the_grids_own_price_covers_the_hours_that_no_period_does():
    assert site("periods: [{days: weekdays, import_price: 1}]", "import_price: 0.5, ").grid.directions[0].is_priced
