"""The alarm for a weather forecast that has got old, or has never come."""

from collections.abc import Mapping

from sqlalchemy import Connection

from app.model.points import SITE
from app.model.setpoints import OLD_WEATHER, Alarm
from app.model.times import to_iso
from app.service.weather.calls import NULLS
from app.service.weather.sharing import Subscriber
from app.store.queries import alarms, sites
from app.store.queries.weather import SiteWeather, WeatherRequest

OLD_AFTER_INTERVALS = 3
FIRST_WITHIN_S = 30

_MOST_NAMES = 5


def overdue(subscriber: Subscriber, had: SiteWeather, now_s: int, interval_s: int, is_open: bool) -> dict[str, int]:
    """The renewables whose forecast is old or has not come, each with its request's id.

    An edit of the site gives it time for a first forecast, unless the alarm `is_open` already.
    """
    late, first_by_s = {}, 0 if is_open else had.since_s + FIRST_WITHIN_S
    for source, request_id in subscriber.sources:
        whole_s = had.issued[source.id].whole_s if source.id in had.issued else None
        due_s = first_by_s if whole_s is None else whole_s + OLD_AFTER_INTERVALS * interval_s
        if now_s >= due_s:
            late[source.id] = request_id
    return late


def alarm_message(
    subscriber: Subscriber,
    had: SiteWeather,
    late: Mapping[str, int],
    requests: Mapping[int, WeatherRequest],
    hindrance: str | None,
) -> str | None:
    """None while nothing has gone wrong: after a stop, or in a long queue, the call is only about to be made."""
    for name, request_id in late.items():
        last = had.issued.get(name)
        nulls = NULLS if last and last.whole_s != last.fetched_s else None
        if cause := requests[request_id].failure or hindrance or nulls:
            names = ", ".join([*late][:_MOST_NAMES]) + " and others" * (len(late) > _MOST_NAMES)
            if last is None or last.whole_s is None:
                return f"no weather forecast has come for {names}: {cause}"
            return f"the weather forecast for {names} is from {to_iso(last.whole_s, subscriber.site.zone)}: {cause}"
    return None


def set_alarm(connection: Connection, key: int, message: str | None, now_s: int) -> None:
    """None clears it."""
    sites.lock(connection, key)
    holding = [Alarm(code=OLD_WEATHER, subject=SITE.asset_id, severity="warning", message=message)] if message else []
    alarms.reconcile(connection, key, holding, now_s, lambda alarm: alarm.code == OLD_WEATHER)
