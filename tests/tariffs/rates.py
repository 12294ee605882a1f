"""Invented URDB rates, and the sites that `ems import` makes of them."""

import json

from app.formats.documents.sites import read_site
from app.formats.documents.urdb.importing import import_rate


def table(period_at):
    """`period_at` takes a month from 1, and an hour."""
    return [[int(period_at(month, hour)) for hour in range(24)] for month in range(1, 13)]


def is_summer(month):
    return 6 <= month <= 9


def energy(*structure, weekdays=lambda month, hour: 0, weekends=lambda month, hour: 0):
    return {
        "energyratestructure": list(structure),
        "energyweekdayschedule": table(weekdays),
        "energyweekendschedule": table(weekends),
    }


FLAT = energy([{"rate": 0.1}])
FLAT_DEMAND = {"flatdemandstructure": [[{"rate": 10}]], "flatdemandmonths": [0] * 12, "demandwindow": 15}
TIMED_DEMAND = {
    "demandratestructure": [[{"rate": 0}], [{"rate": 4, "adj": 1}], [{"rate": 9, "max": 90}, {"rate": 13}]],
    "demandweekdayschedule": table(lambda month, hour: (1 + is_summer(month)) * (15 <= hour < 20)),
    "demandweekendschedule": table(lambda month, hour: 0),
    "demandwindow": 15,
}


def imported(rate, **options):
    return import_rate(json.dumps(rate).encode(), "rate.json", **options)


def site_on(rate):
    """Through the YAML, as a user has it."""
    return read_site(imported(rate).yaml({"id": "works", "loads": [{"id": "load"}]}).encode(), "site.yaml")
