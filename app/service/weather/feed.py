"""The weather feed's own thread: which replica fetches, for which sites, and in what order things are done."""

import logging
import secrets
import threading
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from itertools import islice

from app.model.assets.renewables import Renewable
from app.model.site import Site
from app.service.settings import ServiceSettings
from app.service.sites.cache import SiteCaches
from app.service.weather.alarm import alarm_message, overdue, set_alarm
from app.service.weather.calls import WeatherCalls
from app.service.weather.delivery import deliver, is_behind
from app.service.weather.open_meteo import OpenMeteo
from app.service.weather.sharing import Subscriber, share_out
from app.store.database import Database, UnavailableError
from app.store.queries import weather
from app.store.queries.sites import GoneError
from app.store.queries.weather import Aspect, SiteWeather, WeatherRequest

log = logging.getLogger(__name__)

_ROUND_SECONDS = 1
_AFTER_A_FAULT_SECONDS = 30
_LOOK_EVERY_S = weather.LEASE_S // 3
_SITES_PER_ROUND = 50
"""So that a fleet's issues, and the runs that they call for, never crowd out a dispatch."""


class WeatherFeed:
    def __init__(
        self, database: Database, caches: SiteCaches, settings: ServiceSettings, wall: Callable[[], float]
    ) -> None:
        self._database, self._caches, self._wall = database, caches, wall
        self._calls = WeatherCalls(database, OpenMeteo(settings))
        self._token = secrets.token_hex(8)
        self._has_lease = False
        self._revisions: dict[int, int] = {}
        self._digest: tuple[int, ...] = ()
        self._asking: dict[int, Site] = {}
        self._subscribers: dict[int, Subscriber] = {}
        self._looked_s: int | None = None
        """When a round last left nothing to do."""
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="weather", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._stopped.set()
        if self._thread.is_alive():
            self._thread.join()
        if self._has_lease:
            self._has_lease = False
            with suppress(UnavailableError), self._database.write() as connection:  # then it lapses
                weather.give_up_lease(connection, self._token)

    def _run(self) -> None:
        while not self._stopped.wait(_ROUND_SECONDS):
            try:
                self.do_round()
            except UnavailableError as error:
                log.debug("the weather was put off", extra={"why": str(error)})
            except Exception:
                log.exception("the weather feed failed")
                self._stopped.wait(_AFTER_A_FAULT_SECONDS)

    def do_round(self) -> bool:
        """True if there is more to do, such as a call that is under way."""
        now_s = int(self._wall())
        self._follow_sites()
        if self._looked_s is not None and 0 <= now_s - self._looked_s < _LOOK_EVERY_S:
            return False
        self._looked_s = None
        self._calls.store_ended(self._sources_by_request(), now_s)
        with self._database.read() as connection:
            requests, had = weather.requests(connection), weather.by_site(connection)
        waiting = False
        if (self._asking or requests or had) and self._leads(now_s):
            self._share_out(requests)
            self._calls.begin_due(requests.values(), now_s)
            waiting = self._serve(requests, had, now_s)
        if not (waiting or self._calls.busy):
            self._looked_s = now_s
        return self._looked_s is None

    def _follow_sites(self) -> None:
        """A simulated site's time is not the weather's, so it is never served."""
        with self._database.read() as connection:
            if (digest := weather.revisions_digest(connection)) == self._digest:
                return
            revisions = weather.wall_clock_revisions(connection)
        for key, _ in self._revisions.items() - revisions.items():
            del self._revisions[key]
            self._subscribers.pop(key, None)
            if self._asking.pop(key, None):
                self._looked_s = None
        for key, revision in sorted(revisions.items() - self._revisions.items()):
            with suppress(GoneError):
                if (site := self._caches[key].configuration.at(revision).site).weather:
                    self._asking[key], self._looked_s = site, None
                self._revisions[key] = revision
        self._digest = digest

    def _leads(self, now_s: int) -> bool:
        if self._database.is_sqlite:  # it serves one process, and a small box is spared the writes
            return True
        with self._database.write() as connection:
            self._has_lease = weather.take_lease(connection, self._token, now_s)
        if not self._has_lease:
            self._subscribers.clear()  # the other replica may share the requests out anew
        return self._has_lease

    def _sources_by_request(self) -> dict[int, list[Renewable]]:
        found = defaultdict(list)
        for subscriber in self._subscribers.values():
            for source, request_id in subscriber.sources:
                found[request_id].append(source)
        return found

    def _share_out(self, requests: dict[int, WeatherRequest]) -> None:
        """Leaves `requests`, here and in the database, as those that the sites need."""

        def add(aspect: Aspect) -> WeatherRequest:
            with self._database.write(durable=False) as connection:
                request = weather.add_request(connection, aspect)
            return requests.setdefault(request.id, request)

        for key, site in self._asking.items():
            known = self._subscribers.get(key)
            if known is None or any(request_id not in requests for _, request_id in known.sources):
                self._subscribers[key] = Subscriber(site, self._revisions[key], share_out(site, requests.values(), add))
        if unused := requests.keys() - self._sources_by_request().keys():
            with self._database.write() as connection:
                weather.remove_requests(connection, unused)
            for request_id in unused:
                del requests[request_id]

    def _serve(self, requests: dict[int, WeatherRequest], had: dict[int, SiteWeather], now_s: int) -> bool:
        """Store issues, and open and clear alarms. True if a site was behind, whose alarm the next round sees to."""
        behind = [key for key, each in self._subscribers.items() if is_behind(each, had.get(key), requests)]
        behind.sort(key=lambda key: key in had and had[key].revision == self._revisions[key])
        for key in behind[:_SITES_PER_ROUND]:
            with suppress(GoneError):
                deliver(self._database, key, self._subscribers[key], had.get(key), requests, now_s)
        for key in had.keys() - self._subscribers.keys():
            with suppress(GoneError), self._database.write() as connection:
                set_alarm(connection, key, None, now_s)
                weather.set_for_site(connection, key, None)
        served = {key: had[key] for key in self._subscribers.keys() - behind}
        for key, message in islice(self._changed_alarms(served, requests, now_s).items(), _SITES_PER_ROUND):
            with suppress(GoneError), self._database.write() as connection:
                set_alarm(connection, key, message, now_s)
        return bool(behind)

    def _changed_alarms(
        self, served: dict[int, SiteWeather], requests: dict[int, WeatherRequest], now_s: int
    ) -> dict[int, str | None]:
        """By site, the new message, or None to clear it. Only a forecast clears it, and no lull in the failures."""
        with self._database.read() as connection:
            shown, allowance = weather.alarm_messages(connection), weather.allowance(connection)
        interval_s, hindrance = self._calls.interval_s(len(requests)), self._calls.hindrance(allowance, now_s)
        changed: dict[int, str | None] = {}
        for key, had in served.items():
            subscriber = self._subscribers[key]
            late = overdue(subscriber, had, now_s, interval_s, is_open=key in shown)
            message = (alarm_message(subscriber, had, late, requests, hindrance) or shown.get(key)) if late else None
            if message != shown.get(key):
                changed[key] = message
        return changed
