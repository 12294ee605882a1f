"""The gateway's side of the service's REST interface."""

import json
import time
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import quote

import httpx

from app.gateway.clock import GatewayClock
from app.gateway.config.file import ServiceLink
from app.model.errors import InputError

KEY_VARIABLE = "EMS_GATEWAY_KEY"
# Short, so that a link that has gone silent is noticed. Every request here can be sent twice.
_TIMEOUT = httpx.Timeout(6, connect=3)


class LinkError(Exception):
    """The service cannot be reached, or has not done what was asked."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class RestClient:
    def __init__(self, link: ServiceLink, key: str, clock: GatewayClock) -> None:
        if not key.strip():
            raise InputError.at(KEY_VARIABLE, "is not set; make a key with `ems keys add NAME --role plant --site ID`")
        if not (key.strip().isascii() and key.strip().isprintable()):
            raise InputError.at(KEY_VARIABLE, "must be printable ASCII")
        self._url, self._clock = f"{link.url}/v1/sites/{quote(link.site, safe='')}", clock
        headers = {"Authorization": f"Bearer {key.strip()}", "Content-Type": "application/json"}
        is_local = link.url.startswith("http:") and httpx.URL(link.url).host in ("127.0.0.1", "localhost", "::1")
        self._http = httpx.AsyncClient(headers=headers, timeout=_TIMEOUT, trust_env=not is_local)  # so by no proxy

    async def close(self) -> None:
        await self._http.aclose()

    async def site(self) -> dict[str, Any]:
        return self._document(await self._call("GET", ""))

    async def setpoints(self) -> dict[str, Any] | None:
        """None if the service itself says that it has none to give."""
        response = await self._call("GET", "/setpoints", also=(404, 409))
        if response.is_success:
            return self._document(response)
        if "problem+json" not in response.headers.get("Content-Type", ""):  # a proxy's page
            raise self._failure(response)
        return None

    async def report(self, records: str) -> list[dict[str, Any]]:
        """Returns the values that were refused. The others are then on the service's disk."""
        response = await self._call("POST", "/measurements", records, also=(422,))
        if not isinstance(rejected := self._document(response).get("rejected"), list):
            raise self._failure(response)
        return rejected

    async def report_alarms(self, assets: list[str], alarms: list[dict[str, str]]) -> None:
        await self._call("POST", "/device-alarms", json.dumps({"assets": assets, "alarms": alarms}))

    async def _call(
        self, method: str, route: str, body: str | None = None, also: tuple[int, ...] = ()
    ) -> httpx.Response:
        began_s = time.monotonic()
        try:
            response = await self._http.request(method, self._url + route, content=body)
        except httpx.HTTPError as error:
            cause = "it does not answer in time" if isinstance(error, httpx.TimeoutException) else error
            raise LinkError(f"{self._url} cannot be reached: {str(cause) or 'the connection broke'}") from None
        if not (response.is_success or response.status_code in also):
            raise self._failure(response)
        if (service_s := _date_s(response)) is not None:
            self._clock.align(service_s, time.monotonic() - began_s)
        return response

    def _document(self, response: httpx.Response) -> dict[str, Any]:
        if (document := _json_object(response)) is None:
            raise LinkError(f"{response.url} answered {response.status_code}, and not as the service does")
        return document

    def _failure(self, response: httpx.Response) -> LinkError:
        detail = str((_json_object(response) or {}).get("detail", response.reason_phrase))[:300]
        return LinkError(f"{response.url} answered {response.status_code}: {detail}", response.status_code)


def _json_object(response: httpx.Response) -> dict[str, Any] | None:
    try:
        document = response.json()
    except ValueError:
        return None
    return document if isinstance(document, dict) else None


def _date_s(response: httpx.Response) -> float | None:
    try:
        return parsedate_to_datetime(response.headers.get("Date", "")).timestamp()
    except ValueError:
        return None
