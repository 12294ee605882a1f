"""This process's cache of each site. An entry is valid until its version counter on the site's row changes."""

import pickle
import threading
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from sqlalchemy import Connection

from app.control.news import low_frequency_s, reading_news
from app.forecasting.memory import Memory
from app.model.assets.deferrable import Need
from app.model.points import SITE
from app.model.series import Readings
from app.model.setpoints import Override
from app.model.site import Site
from app.service.errors import NotFoundError
from app.service.runs.validation import Bounds, setpoint_bounds
from app.service.sites.summary import Summary
from app.service.sites.supplied_forecasts import SuppliedForecasts
from app.store.database import Database
from app.store.queries import decisions, overrides, sites, tasks
from app.store.queries.sites import SiteRow
from app.store.readings.step_means import mean_step_s

Value = TypeVar("Value")


class Cached(Generic[Value]):
    def __init__(self, database: Database, key: int, load: Callable[[Connection, int, int], Value]) -> None:
        """`load` is called with a connection, the site's key and the counter."""
        self._database, self._key, self._load = database, key, load
        self._held: tuple[int, Value] | None = None

    @property
    def last(self) -> Value | None:
        return self._held[1] if self._held else None

    def at(self, counter: int) -> Value:
        held = self._held
        if held is not None and held[0] == counter:
            return held[1]
        with self._database.read() as connection:
            value = self._load(connection, self._key, counter)
        self.keep(counter, value)
        return value

    def keep(self, counter: int, value: Value) -> None:
        self._held = (counter, value)

    def held_at(self, counter: int) -> Value | None:
        """It loads nothing, and lets go of an older value."""
        if (held := self._held) and held[0] < counter:
            self._held = None
        return held[1] if held and held[0] == counter else None


class Configuration(NamedTuple):
    site: Site
    pickled: bytes
    bounds: Bounds

    @classmethod
    def load(cls, connection: Connection, key: int, revision: int) -> "Configuration":
        site = sites.load(connection, key, revision)
        return cls(site, pickle.dumps(site), setpoint_bounds(site))


class SiteCache:
    def __init__(self, database: Database, key: int) -> None:
        self.running = threading.Lock()
        """Held through a run, so that this process's own callers queue here and not on the claim."""
        self.supplied_forecasts = SuppliedForecasts(database)
        self.configuration = Cached(database, key, Configuration.load)
        self.decision = Cached(database, key, decisions.load_decision)
        self.schedule = Cached(database, key, decisions.load_schedule)
        self.memory = Cached(database, key, lambda db, key, _runs: decisions.load_memory(db, key))
        self._without_lessons = Cached(database, key, lambda db, key, _runs: decisions.load_without_lessons(db, key))
        self.used_forecasts = Cached(database, key, decisions.load_used_forecasts)
        self._overrides = Cached(database, key, lambda db, key, _edits: overrides.of_site(db, key))
        self._tasks = Cached(database, key, lambda db, key, _edits: tasks.of_site(db, key))

    def site(self, row: SiteRow) -> Site:
        return self.configuration.at(row.revision).site

    def state(self, row: SiteRow) -> Memory:
        """The memory, perhaps without its lessons. They are most of it, and only runs need them."""
        if whole := self.memory.held_at(row.runs):
            return whole.memory
        return self._without_lessons.at(row.runs)

    def mean_step_s(self, row: SiteRow) -> int:
        return mean_step_s(self.site(row).control.step_minutes)

    def emergency_in(self, readings: Readings, row: SiteRow) -> str | None:
        """The news, such as a trip or islanding, that these readings show since the last dispatch."""
        if not readings or (last := self.decision.at(row.sequence)) is None:
            return None
        return reading_news(self.site(row), self.state(row), readings, last.setpoints)

    def low_frequency_s(self, readings: Readings, row: SiteRow) -> int | None:
        """For how long these readings show the island as slow. None if they do not, or this step has answered it."""
        last = self.decision.at(row.sequence) if SITE.frequency_hz in readings else None
        if last is None or (slow_s := low_frequency_s(self.site(row), self.state(row), readings, last.time_s)) is None:
            return None
        return None if last.time_s < Summary.of(row).slow_until_s <= last.setpoints.valid_until_s else slow_s

    def stored_overrides(self, row: SiteRow, after_s: int | None) -> list[overrides.StoredOverride]:
        return [stored for stored in self._overrides.at(row.edits) if stored.override.until_s > (after_s or 0)]

    def overrides(self, row: SiteRow, after_s: int) -> tuple[Override, ...]:
        """Those that end after a time."""
        return tuple(stored.override for stored in self.stored_overrides(row, after_s))

    def posted_tasks(self, row: SiteRow, after_s: int) -> dict[int, Need]:
        """By id, those whose deadline is after a time."""
        loads = {load.id for load in self.site(row).deferrable_loads}  # the tasks may be newer than the row
        posted = self._tasks.at(row.edits) if loads else {}
        return {task_id: need for task_id, need in posted.items() if need.until_s > after_s and need.asset in loads}


class SiteCaches:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._caches: dict[int, SiteCache] = {}
        self._last_rows: dict[str, SiteRow] = {}

    def __getitem__(self, key: int) -> SiteCache:
        return self._caches.get(key) or self._caches.setdefault(key, SiteCache(self._database, key))

    def runs_here(self, key: int, runs: int) -> bool:
        """Whether this process holds all of the site's memory, as the one that ran it last does."""
        return key in self._caches and self[key].memory.held_at(runs) is not None

    def find(self, site_id: str) -> SiteRow:
        row = None
        if site_id.isprintable():
            with self._database.read() as connection:
                row = sites.find(connection, site_id)
        if row is None:
            self._last_rows.pop(site_id, None)
            raise NotFoundError(f"There is no site {site_id[:80]!r}.")
        return self.seen(row)

    def refresh(self, key: int) -> SiteRow:
        with self._database.read() as connection:
            return sites.get(connection, key)

    def seen(self, row: SiteRow) -> SiteRow:
        self._last_rows[row.id] = row
        return row

    def last_seen(self, site_id: str) -> SiteRow | None:
        """For when the database cannot be asked."""
        return self._last_rows.get(site_id)

    def forget(self, row: SiteRow) -> None:
        self._caches.pop(row.key, None)
        self._last_rows.pop(row.id, None)

    def forget_all_but(self, keys: set[int]) -> None:
        """Clears what is left of sites that another replica deleted."""
        for key in set(self._caches) - keys:
            self._caches.pop(key, None)
        self._last_rows = {site_id: row for site_id, row in list(self._last_rows.items()) if row.key in keys}
