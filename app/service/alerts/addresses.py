"""Who is alerted, of what, and by which name they go everywhere but in the host's file."""

import hashlib
import re
from datetime import time
from importlib.util import find_spec
from typing import TYPE_CHECKING, NamedTuple

from app.formats.limits import refuse
from app.model.errors import Fault, InputError
from app.service.alerts.address_file import SEVERITIES, AddressEntry, read_entries

if TYPE_CHECKING:
    from app.service.alerts.channel import AlertChannel

_DIGEST_ROUNDS = 100_000
_UNUSABLE = (
    "Apprise cannot use this URL; check its scheme, tokens and recipients, "
    "and write characters such as @ / ? # in a password as %40 %2F %3F %23"
)


def rank(severity: str | None) -> int:
    return SEVERITIES.index(severity) if severity else -1


class Address(NamedTuple):
    name: str
    channel: "AlertChannel"
    entries: tuple[AddressEntry, ...]
    """A URL may be given more than once, for other sites and severities."""

    def covers(self, site_id: str) -> bool:
        return any(entry.covers(site_id) for entry in self.entries)

    def wants(self, site_id: str, severity: str | None) -> bool:
        return any(entry.covers(site_id) and rank(severity) >= rank(entry.min_severity) for entry in self.entries)

    def summary_time(self, site_id: str) -> time | None:
        return next((each.daily_summary for each in self.entries if each.daily_summary and each.covers(site_id)), None)


def load_addresses(path: str) -> list[Address]:
    if find_spec("apprise") is None:
        raise InputError.at("EMS_NOTIFY", "alerts need the package's `notify` extra")
    from app.service.alerts.channel import AlertChannel

    by_url: dict[str, list[AddressEntry]] = {}
    for entry in read_entries(path):
        by_url.setdefault(entry.url, []).append(entry)
    addresses, faults, names = [], [], set()
    for url, entries in by_url.items():
        if not (channels := AlertChannel.each_of(url)):
            faults.append(Fault(entries[0].place, _UNUSABLE))
            continue
        name = next((entry.name for entry in entries if entry.name), None) or _name_of(url)
        if name in names:
            faults.append(Fault(entries[0].place, "has the name of an earlier address"))
        names.add(name)
        for number, channel in enumerate(channels, 1):
            addresses.append(Address(f"{name}/{number}" if len(channels) > 1 else name, channel, tuple(entries)))
    refuse(faults)
    return addresses


def _name_of(url: str) -> str:
    """It outlasts a reordering of the file. The digest is slow and short, to be of little use in guessing a secret."""
    digest = hashlib.pbkdf2_hmac("sha256", url.encode(), b"microgrid-ems address", _DIGEST_ROUNDS)
    return f"{url.partition(':')[0].lower()}-{digest.hex()[:8]}"


def dashboard_url(public_url: str | None) -> str | None:
    if public_url and not re.fullmatch(r"https?://[^\s/@?#]+(/[^\s?#]*)?", public_url):
        raise InputError.at("EMS_PUBLIC_URL", "must be a URL such as https://ems.example.org, with no user, ? or #")
    return public_url and public_url.rstrip("/")
