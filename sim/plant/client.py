"""The plant's side of the service's HTTP interface."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol, runtime_checkable
from urllib.parse import quote

import httpx

from app.model.errors import InputError
from app.model.series import Series, to_list
from app.model.setpoints import Alarm
from app.model.site import Site
from app.model.times import parse_time, to_iso
from sim.plant.setpoints import ReceivedSetpoints, Values

Reading = tuple[int, Values]

# A move of the clock waits for a schedule, and at first for workers that may be compiling.
_TIMEOUT = httpx.Timeout(3900, connect=10)
# Every request here can be sent twice, so a service that restarts is waited for.
RETRY_PAUSES_S = (0, 0.5, 1, 2, 4, 8, 15)
_ROUTES = ("", "/status", "/forecasts", "/measurements", "/clock")
_BUSY = (429, 502, 503, 504)


class ServiceError(RuntimeError):
    """The service cannot be reached, or has failed."""


@contextmanager
def connect(url: str, key: str) -> Iterator[httpx.Client]:
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL as error:
        raise InputError.at("--url", str(error)) from None
    if address.scheme not in ("http", "https") or not address.host:
        raise InputError.at("--url", f"{url!r} is not an address such as http://127.0.0.1:8000")
    if not (key.isascii() and key.isprintable() and key.strip()):
        raise InputError.at("--key", "must be printable ASCII")
    local = address.host in ("127.0.0.1", "localhost", "::1")  # never by way of a proxy
    headers = {"Authorization": f"Bearer {key.strip()}"}
    with httpx.Client(base_url=address, headers=headers, timeout=_TIMEOUT, trust_env=not local) as http:
        yield http


class Controller(Protocol):
    """What a plant needs of the service."""

    def register(self, start_s: int) -> None: ...

    def send_forecast(self, series: Series, issued_s: int) -> None: ...

    def send_readings(self, readings: Sequence[Reading]) -> list[dict[str, Any]]:
        """Returns the values that were refused."""

    def move_clock(self, time_s: int) -> tuple[ReceivedSetpoints | None, list[str]]:
        """Returns the set-points that are then in force, and what is still lacking to decide."""

    def failures(self) -> list[str]:
        """What went wrong in deciding, where no log of a service tells of it."""


@runtime_checkable
class LocalController(Protocol):
    """A `Controller` that stands beside the plant, as a gateway does. It works on while the link is down."""

    is_linked: bool

    def send_history(self, readings: Sequence[Reading]) -> list[dict[str, Any]]:
        """Readings from before the start, which no device shows any more. Returns the values that were refused."""

    def follow_meter(self, time_s: int, point: Values) -> ReceivedSetpoints | None:
        """Show it an operating point, which is not reported. Returns the set-points, if it has changed them."""


def forecast_body(site: Site, series: Series, issued_s: int) -> dict[str, Any]:
    return {
        "start": to_iso(series.start_s, site.zone),
        "step_minutes": series.step_minutes,
        "issued_at": to_iso(issued_s, site.zone),
        "series": {point: to_list(column) for point, column in series.values.items()},
    }


def readings_body(site: Site, readings: Sequence[Reading]) -> list[dict[str, Any]]:
    return [{"time": to_iso(time_s, site.zone), "values": values} for time_s, values in readings]


class SiteClient:
    def __init__(self, http: httpx.Client, site: Site) -> None:
        self._http = http
        self._site = site
        path = f"v1/sites/{quote(site.id, safe='')}"
        # Made once, and with no header to spare: merging them anew is a fifth of what a request costs.
        self._urls = {route: httpx.URL(f"{str(http.base_url).rstrip('/')}/{path}{route}") for route in _ROUTES}
        self._headers = {"Authorization": http.headers["Authorization"]}
        self._reached = False
        self._alarms: list[Alarm] = []

    def register(self, start_s: int) -> None:
        """Put the site on the service, with a simulated clock. A live site, or a later history, is never touched."""
        if status := self._call("GET", "/status", may_be_absent=True):
            place, advice = f"site {self._site.id!r} on {self._http.base_url}", "give another id with --site-id"
            if status["clock"] != "simulated":
                raise InputError.at(place, f"is a live site; {advice}")
            if status["time"] and parse_time(status["time"], self._site.zone) > start_s:
                raise InputError.at(place, f"has already run until {status['time']}; delete it, or {advice}")
        self._call("PUT", "", {**self._site.document(), "clock": "simulated"})

    def send_forecast(self, series: Series, issued_s: int) -> None:
        self._call("POST", "/forecasts", forecast_body(self._site, series, issued_s))

    def send_readings(self, readings: Sequence[Reading]) -> list[dict[str, Any]]:
        return list(self._call("POST", "/measurements", readings_body(self._site, readings))["rejected"])

    def move_clock(self, time_s: int) -> tuple[ReceivedSetpoints | None, list[str]]:
        clock = self._call("POST", "/clock", {"time": to_iso(time_s, self._site.zone)})
        listed = clock.get("alarms", ())  # a service of release 1.0 lists none
        self._alarms = [Alarm(**{field: alarm[field] for field in Alarm.model_fields}) for alarm in listed]
        return ReceivedSetpoints.served(clock["setpoints"]) if clock["setpoints"] else None, clock["missing"]

    def open_alarms(self) -> Sequence[Alarm]:
        return self._alarms

    def failures(self) -> list[str]:
        return []

    def _call(self, method: str, route: str, body: object = None, may_be_absent: bool = False) -> Any:
        response = self._send(method, self._urls[route], body)
        if may_be_absent and response.status_code == 404:
            return None
        try:
            document = response.json()
        except ValueError:
            raise ServiceError(f"{method} {response.url} answered {response.status_code}, and not in JSON") from None
        if response.is_success:
            return document
        place = f"{method} {response.url}"
        detail = document.get("detail", "") if isinstance(document, dict) else ""
        if response.is_client_error:
            raise InputError.at(place, f"was refused ({response.status_code}): {detail}")
        raise ServiceError(f"{place} failed ({response.status_code}): {detail}")

    def _send(self, method: str, url: httpx.URL, body: object) -> httpx.Response:
        pauses_s = list(RETRY_PAUSES_S)
        while True:
            try:
                response = self._http.send(httpx.Request(method, url, headers=self._headers, json=body))
            except httpx.TransportError as error:
                if not (self._reached and pauses_s):
                    raise ServiceError(f"cannot reach the service at {self._http.base_url}: {error}") from None
            else:
                self._reached = True
                if response.status_code not in _BUSY or not pauses_s:
                    return response
            time.sleep(pauses_s.pop(0))
