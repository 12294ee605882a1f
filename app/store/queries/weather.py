"""The weather feed's state. It is all here, so that a restart or another replica goes on where the last left off."""

from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import Connection, delete, func, insert, select, update

from app.model.series import Series
from app.model.setpoints import OLD_WEATHER
from app.model.times import DAY_S
from app.store import codec
from app.store.queries.claims import CLOCK_SLACK_S
from app.store.queries.sites import IS_LIVE
from app.store.tables import alarms, sites, weather_fetcher, weather_requests, weather_sites

LEASE_S = 15

_ON_THE_WALL_CLOCK = IS_LIVE & ~sites.c.simulated
_DIGEST = select(func.count(), func.sum(sites.c.key), func.sum(sites.c.revision)).where(_ON_THE_WALL_CLOCK)


class Aspect(NamedTuple):
    """A position, and the way that panels there face. The azimuth is a compass bearing."""

    latitude: float
    longitude: float
    tilt_deg: float
    azimuth_deg: float


class WeatherRequest(NamedTuple):
    """What is asked about once an hour, for all the renewables that share it."""

    id: int
    aspect: Aspect
    due_s: int = 0
    failures: int = 0
    """In a row. `failure` is the cause of the last."""
    failure: str | None = None
    fetched_s: int | None = None
    """When its stored answer came."""


class Issued(NamedTuple):
    """The answer that a renewable was last given."""

    request_id: int
    fetched_s: int
    whole_s: int | None
    """When the last answer came that had values for it."""


class SiteWeather(NamedTuple):
    revision: int
    since_s: int
    """When the feed first saw that revision."""
    issued: dict[str, Issued]
    """By the renewable's id."""


class Allowance(NamedTuple):
    paused_until_s: int
    day: int
    """Since the epoch. `calls` were made on it."""
    calls: int

    def calls_on(self, time_s: int) -> int:
        return self.calls if self.day == time_s // DAY_S else 0


def revisions_digest(connection: Connection) -> tuple[int, ...]:
    """It changes whenever `wall_clock_revisions` does, since keys and revisions only rise."""
    return tuple(connection.execute(_DIGEST).one())


def wall_clock_revisions(connection: Connection) -> dict[int, int]:
    """By the site's key."""
    rows = connection.execute(select(sites.c.key, sites.c.revision).where(_ON_THE_WALL_CLOCK))
    return {row.key: row.revision for row in rows}


def take_lease(connection: Connection, token: str, wall_s: int) -> bool:
    """Take or renew the right to fetch. False if another replica has it."""
    c = weather_fetcher.c
    free = (c.holder == token) | (c.until_s < wall_s) | (c.until_s > wall_s + LEASE_S + CLOCK_SLACK_S)
    taken = update(weather_fetcher).where(free).values(holder=token, until_s=wall_s + LEASE_S)
    return connection.execute(taken).rowcount == 1


def give_up_lease(connection: Connection, token: str) -> None:
    connection.execute(update(weather_fetcher).where(weather_fetcher.c.holder == token).values(until_s=0))


def note_host(connection: Connection, checksum: int) -> None:
    """What one address or key was refused, another need not wait for."""
    changed = update(weather_fetcher).where(weather_fetcher.c.host_checksum != checksum)
    if connection.execute(changed.values(host_checksum=checksum, paused_until_s=0)).rowcount:
        connection.execute(update(weather_requests).where(weather_requests.c.failures > 0).values(due_s=0, failures=0))


def allowance(connection: Connection) -> Allowance:
    return Allowance(*connection.execute(select(*weather_fetcher.c[Allowance._fields])).one())


def pause(connection: Connection, until_s: int) -> None:
    connection.execute(update(weather_fetcher).values(paused_until_s=until_s))


def begin_call(connection: Connection, request: WeatherRequest, wall_s: int, again_s: int) -> bool:
    """Count a call, which is due again at `again_s` if its caller dies. False if another process has just made it."""
    c = weather_requests.c
    unchanged = update(weather_requests).where(c.id == request.id, c.due_s == request.due_s)
    if not connection.execute(unchanged.values(due_s=again_s)).rowcount:
        return False
    calls = allowance(connection).calls_on(wall_s) + 1
    connection.execute(update(weather_fetcher).values(day=wall_s // DAY_S, calls=calls))
    return True


def end_call(connection: Connection, request: WeatherRequest, answer: Series | None) -> None:
    """Without an answer, the one before is kept."""
    values: dict[str, object] = {"due_s": request.due_s, "failures": request.failures, "failure": request.failure}
    if answer is not None:
        values |= {"fetched_s": request.fetched_s, "answer": codec.pack(answer)}
    connection.execute(update(weather_requests).where(weather_requests.c.id == request.id).values(values))


def requests(connection: Connection) -> dict[int, WeatherRequest]:
    """By id, the oldest first."""
    c = weather_requests.c
    query = select(c.id, *c[Aspect._fields], c.due_s, c.failures, c.failure, c.fetched_s).order_by(c.id)
    return {
        request_id: WeatherRequest(request_id, Aspect(*aspect), due_s, failures, failure, fetched_s)
        for request_id, *aspect, due_s, failures, failure, fetched_s in connection.execute(query)
    }


def add_request(connection: Connection, aspect: Aspect) -> WeatherRequest:
    added = insert(weather_requests).values(aspect._asdict()).returning(weather_requests.c.id)
    return WeatherRequest(connection.execute(added).scalar_one(), aspect)


def remove_requests(connection: Connection, ids: Collection[int]) -> None:
    connection.execute(delete(weather_requests).where(weather_requests.c.id.in_(ids)))


def answer_of(connection: Connection, request_id: int) -> Series | None:
    data = connection.scalar(select(weather_requests.c.answer).where(weather_requests.c.id == request_id))
    return None if data is None else codec.unpack(Series, data)


def by_site(connection: Connection, only_key: int | None = None) -> dict[int, SiteWeather]:
    query = select(weather_sites).join(sites).where(IS_LIVE)
    rows = connection.execute(query if only_key is None else query.where(sites.c.key == only_key))
    return {
        key: SiteWeather(revision, since_s, {name: Issued(*each) for name, each in issued.items()})
        for key, revision, since_s, issued in rows
    }


def set_for_site(connection: Connection, key: int, had: SiteWeather | None) -> None:
    """None for a site that asks no more."""
    connection.execute(delete(weather_sites).where(weather_sites.c.site_key == key))
    if had:
        connection.execute(insert(weather_sites), {"site_key": key, **had._asdict()})


def alarm_messages(connection: Connection) -> dict[int, str]:
    """Of the feed's open alarms, by the site's key."""
    query = select(alarms.c.site_key, alarms.c.message).where(alarms.c.code == OLD_WEATHER)
    return {row.site_key: row.message for row in connection.execute(query)}
