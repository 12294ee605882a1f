"""Gives a site the answers that it has not had, as one issue."""

from collections.abc import Mapping

import numpy as np
from sqlalchemy import Connection

from app.model.assets.renewables import Renewable
from app.model.series import Series, overlay
from app.model.times import DAY_S
from app.service.weather.issues import forecast_of, is_whole
from app.service.weather.sharing import Subscriber
from app.store.database import Database
from app.store.queries import forecasts, sites, weather
from app.store.queries.weather import Issued, SiteWeather, WeatherRequest

FIRST_FORECAST = "the first weather forecast"


def is_behind(subscriber: Subscriber, had: SiteWeather | None, requests: Mapping[int, WeatherRequest]) -> bool:
    return had is None or had.revision != subscriber.revision or bool(_owed(subscriber, had, requests))


def deliver(
    database: Database,
    key: int,
    subscriber: Subscriber,
    had: SiteWeather | None,
    requests: Mapping[int, WeatherRequest],
    now_s: int,
) -> None:
    """The scheduler then runs the site, and the run tells whether the issue is news."""
    before = had.issued if had else {}
    issued = {each.id: last for each, asked in subscriber.sources if (last := _of_request(before, each, asked))}
    parts, is_first = [], False
    for source, request in _owed(subscriber, had, requests):
        with database.read() as connection:
            answer = weather.answer_of(connection, request.id)
        if answer is None or request.fetched_s is None:
            continue
        whole_s = issued[source.id].whole_s if source.id in issued else None
        if is_whole(source, answer, request.fetched_s):
            is_first, whole_s = is_first or whole_s is None, request.fetched_s
        issued[source.id] = Issued(request.id, request.fetched_s, whole_s)
        # Past hours keep what was forecast for them, since the errors of that are learned from.
        parts.append(forecast_of(source, answer, now_s if source.id in before else now_s - DAY_S, now_s))
    since_s = had.since_s if had and had.revision == subscriber.revision else now_s
    with database.write() as connection:
        revision = sites.lock(connection, key).revision
        if (revision, weather.by_site(connection, key).get(key)) != (subscriber.revision, had):
            return  # the next round sees what has changed
        weather.set_for_site(connection, key, SiteWeather(revision, since_s, issued))
        _add_issue(connection, key, parts, now_s)
        if is_first:  # the last decision was made without it
            sites.note_edit(connection, key, FIRST_FORECAST)


def _of_request(issued: Mapping[str, Issued], source: Renewable, request_id: int) -> Issued | None:
    last = issued.get(source.id)
    return last if last and last.request_id == request_id else None


def _owed(
    subscriber: Subscriber, had: SiteWeather | None, requests: Mapping[int, WeatherRequest]
) -> list[tuple[Renewable, WeatherRequest]]:
    """A new revision is owed all again, since it may have another hub height or NOCT."""
    issued = had.issued if had and had.revision == subscriber.revision else {}
    owed = []
    for source, request_id in subscriber.sources:
        last, request = _of_request(issued, source, request_id), requests[request_id]
        if request.fetched_s != (last.fetched_s if last else None):
            owed.append((source, request))
    return owed


def _add_issue(connection: Connection, key: int, parts: list[Series], now_s: int) -> None:
    if known := [part for part in parts if not np.isnan([*part.values.values()]).all()]:
        issue = overlay(known, min(part.start_s for part in known), max(part.end_s for part in known))
        forecasts.add(connection, key, now_s, issue, wake_s=0)
