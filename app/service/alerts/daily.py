"""When a site's daily summary is due, and what it says."""

from datetime import datetime, time, timedelta, tzinfo

from sqlalchemy import Connection

from app.model.site import Site
from app.model.times import day_span, to_clock
from app.service.alerts.addresses import rank
from app.service.sites.summary import DailyTotals, State, Summary
from app.store.alerts import day
from app.store.queries import alarms
from app.store.queries.sites import SiteRow

_MOST_ALARMS = 10
_STATES: dict[State, str] = {
    "waiting": "waiting for data",
    "running": "running",
    "override": "running, with a unit on hold",
    "fallback": "running on the fallback's rules",
    "stalled": "stalled",
}


def last_strike_s(now_s: int, at: time, zone: tzinfo) -> int:
    """When the local clock last showed a time. Where a clock change repeats it, only the first counts."""
    today = datetime.fromtimestamp(now_s, zone).date()
    strikes_s = (int(datetime.combine(today - timedelta(days), at, zone).timestamp()) for days in range(3))
    return next(strike_s for strike_s in strikes_s if strike_s <= now_s)


def days_between(from_s: int, to_s: int, zone: tzinfo) -> int:
    return (datetime.fromtimestamp(to_s, zone).date() - datetime.fromtimestamp(from_s, zone).date()).days


def summary_text(connection: Connection, row: SiteRow, site: Site, now_s: int) -> str:
    """Yesterday, and how things stand now."""
    span_s = day_span(day_span(now_s, site.zone)[0] - 1, site.zone)
    date = f"{datetime.fromtimestamp(span_s[0], site.zone):%Y-%m-%d}"
    lines = [f"{date}: nothing was decided."]
    if snapshot := day.last_snapshot(connection, row.key, *span_s):
        totals = DailyTotals.model_validate(dict(snapshot.memory.today))
        cost = f"{totals.cost:,.2f} {site.currency}".strip()
        share = "" if totals.renewable_share is None else f", {totals.renewable_share:.0%} renewable"
        energy = f"{totals.served_kwh:,.0f} kWh served{share}, {totals.shed_kwh:,.0f} kWh shed"
        lines = [f"{date}, up to {to_clock(snapshot.time_s, site.zone)}: running cost {cost}, {energy}."]
    lines.append(f"Warnings and critical alarms that day: {day.alarms_opened(connection, row.key, *span_s)}.")
    holding = sorted(alarms.of_site(connection, row.key), key=lambda alarm: -rank(alarm.severity))
    lines.append(f"Now {_STATES[Summary.of(row).state(row.simulated, now_s)]}. Open alarms: {len(holding) or 'none'}.")
    lines += [f"{alarm.severity.capitalize()}: {alarm.message}" for alarm in holding[:_MOST_ALARMS]]
    return "\n".join(" ".join(line.split()) for line in lines)
