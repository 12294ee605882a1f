"""One call to Open-Meteo, bounded in time and size. Only this module sees the address and the key."""

import asyncio
import logging
import re
import ssl
import zlib
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from functools import cached_property
from urllib.parse import quote, quote_plus

import httpx
from pydantic_core import from_json

from app.model.errors import InputError
from app.model.series import Series
from app.model.times import DAY_S
from app.service.settings import ServiceSettings
from app.service.weather.answers import VARIABLES, FetchError, read_answer
from app.store.queries.weather import Aspect

FREE_HOST, PAID_HOST = "https://api.open-meteo.com", "https://customer-api.open-meteo.com"
DEADLINE_SECONDS = 20
LONGEST_WAIT_S = DAY_S

_PATH = "/v1/forecast"
_FORECAST_DAYS = 5
"""They count from the last midnight in UTC, and control looks three days ahead."""
_MOST_BYTES = 500_000
_MOST_REASON_CHARACTERS = 200
# A packed answer could unpack to any size, and ours are a few kB.
_HEADERS = {"Accept": "application/json", "Accept-Encoding": "identity", "User-Agent": "microgrid-ems"}


class OpenMeteo:
    def __init__(self, settings: ServiceSettings) -> None:
        self._key = settings.weather_key.get_secret_value().strip() if settings.weather_key else ""
        self.has_key = bool(self._key)
        self.url = _endpoint(settings.weather_url or (PAID_HOST if self._key else FREE_HOST))
        self.checksum = zlib.crc32(f"{self.url} {self._key}".encode()) % 2**16
        """Tells that the address or the key has changed, and is too short to tell more."""
        secrets = filter(None, (self._key, self.url.password))
        forms = [re.escape(form) for each in secrets for form in (quote(each, safe=""), quote_plus(each), each)]
        self._secrets = re.compile("|".join([r"apikey=[^&\s]*", *forms]), re.IGNORECASE)

    def fetch(self, aspect: Aspect, now_s: int) -> Series:
        """Raises FetchError. httpx times each read, so only cancelling it stops an answer that drips."""
        for name in ("httpx", "httpcore"):  # they log the query, and the headers in which a redirect repeats it
            logging.getLogger(name).setLevel(logging.WARNING)
        try:
            response, data = asyncio.run(asyncio.wait_for(self._get(aspect), DEADLINE_SECONDS))
        except TimeoutError:
            raise FetchError(f"no whole answer came in {DEADLINE_SECONDS} s") from None
        except httpx.ConnectError as error:
            raise FetchError(f"the host cannot be reached ({self._fit_to_show(str(error))})") from None
        except (httpx.HTTPError, OSError) as error:  # its text may quote what the host sent
            raise FetchError(f"the exchange with the host broke off ({type(error).__name__})") from None
        if response.status_code != httpx.codes.OK:
            raise self._refusal(response, data, now_s)
        return read_answer(data, now_s)

    @cached_property
    def _trust(self) -> ssl.SSLContext:
        """Loading the certificates takes longer than a call."""
        return httpx.create_ssl_context()

    async def _get(self, aspect: Aspect) -> tuple[httpx.Response, bytes]:
        query = _query(aspect) | ({"apikey": self._key} if self._key else {})
        async with (
            httpx.AsyncClient(headers=_HEADERS, timeout=None, verify=self._trust) as client,
            client.stream("GET", self.url, params=query) as response,
        ):
            data = bytearray()
            async for part in response.aiter_raw():
                data += part
                if len(data) > _MOST_BYTES:
                    raise FetchError(f"the answer is larger than {_MOST_BYTES // 1000} kB")
        return response, bytes(data)

    def _refusal(self, response: httpx.Response, data: bytes, now_s: int) -> FetchError:
        cause = f"the host answered {response.status_code}"
        if response.is_redirect:
            cause += ", a redirect, which is not followed: see EMS_WEATHER_URL"
        elif reason := self._fit_to_show(_reason(data)):
            cause += f": {reason}"
        wait_s = _retry_after_s(response.headers.get("Retry-After", ""), now_s)
        return FetchError(cause, wait_s > 0 or response.status_code == httpx.codes.TOO_MANY_REQUESTS, wait_s)

    def _fit_to_show(self, text: str) -> str:
        words = self._secrets.sub("[key]", "".join(letter if letter.isprintable() else " " for letter in text)).split()
        return " ".join(words)[:_MOST_REASON_CHARACTERS]


def _endpoint(text: str) -> httpx.URL:
    """No error repeats the text, which may hold a password."""
    url = None
    with suppress(httpx.InvalidURL, ValueError):  # refused below
        parsed = httpx.URL(text.strip())
        is_host = re.fullmatch(rb"[\w.:-]+", parsed.raw_host) and 0 < (parsed.port or 1) < 2**16
        url = parsed if parsed.scheme in ("http", "https") and parsed.host and is_host else None
    if url is None:
        raise InputError.at("EMS_WEATHER_URL", f"is not an http or https address, such as {FREE_HOST}")
    if url.query or url.fragment:
        raise InputError.at("EMS_WEATHER_URL", "must have no ? or # part; a key goes in EMS_WEATHER_KEY")
    return url.copy_with(path=url.path.rstrip("/").removesuffix(_PATH) + _PATH)


def _query(aspect: Aspect) -> dict[str, str]:
    """Every variable is asked for, so that any neighbour can use the answer."""
    return {
        "latitude": f"{aspect.latitude:.4f}",
        "longitude": f"{aspect.longitude:.4f}",
        "hourly": ",".join(VARIABLES),
        "tilt": f"{aspect.tilt_deg:g}",
        # In both hemispheres, its 0 is south, -90 east, 90 west and 180 north.
        "azimuth": f"{(aspect.azimuth_deg or 360) - 180:g}",
        "wind_speed_unit": "ms",
        "timeformat": "unixtime",
        "timezone": "GMT",
        "forecast_days": str(_FORECAST_DAYS),
    }


def _reason(data: bytes) -> str:
    """Empty for a body that is not Open-Meteo's own, such as a proxy's page."""
    try:
        body = from_json(data)
    except ValueError:
        return ""
    return reason if isinstance(body, dict) and isinstance(reason := body.get("reason"), str) else ""


def _retry_after_s(header: str, now_s: int) -> int:
    """It is a number of seconds or a date. 0 if it is neither."""
    try:
        wait_s = mktime_tz(date) - now_s if (date := parsedate_tz(header)) else int(header)
    except (ValueError, OverflowError):
        return 0
    return min(max(wait_s, 0), LONGEST_WAIT_S)
