"""A site with one load behind a tariff."""

from datetime import datetime
from zoneinfo import ZoneInfo

from app.model.site import Site

ZONE = ZoneInfo("America/New_York")


def at(local):
    return int(datetime.fromisoformat(local).replace(tzinfo=ZONE).timestamp())


def tied_site(tariff, step_minutes=5, timezone=ZONE.key, **grid):
    parts = {"loads": [{"id": "town"}], "control": {"step_minutes": step_minutes}}
    return Site.model_validate({"id": "works", "timezone": timezone, "grid": {"tariff": tariff, **grid}, **parts})


def costs(bill):
    return {f"{line.kind} {line.name}": line.cost for line in bill.lines}


def quantities(bill):
    return {f"{line.kind} {line.name}": line.quantity for line in bill.lines}
