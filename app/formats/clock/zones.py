"""Zones and offsets as files write them."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from app.model.times import DAY_S, HOUR_S

_RECENT_YEAR = 2025
# Those that mean different things in different countries (CST, IST, AST) are left out.
_ABBREVIATED_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2},
    **{"eet": 2, "eest": 3, "sast": 2, "jst": 9, "awst": 8, "acst": 9.5, "aest": 10, "aedt": 11, "nzst": 12},
    **{"nzdt": 13, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "hst": -10},
}
_UTC = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z])(?: ?[-+] ?\d\d?(?::?\d\d)?)?")
_WITH_SUMMER_TIME = {"cet": "CET", "cest": "CET", "mez": "CET", "mesz": "CET", "eet": "EET", "eest": "EET"}
_ZONE_NAME = r"[A-Z][a-z]+(?:/[A-Z][A-Za-z_-]*[A-Za-z])+"
# A name before or after an offset: CET+01:00, +0100 (Central European Time), +01:00[Europe/Oslo].
_NAME = r"[(\[]?(?![ap]m\b)[a-z][a-z_/]+(?:-[a-z_]+)*(?: [a-z]+)*[)\]]?"
_OFFSET = re.compile(rf"(?P<name>{_NAME})? ?\(?(?:utc|gmt)? ?(?P<sign>[-+]) ?(\d\d?)(?::?([0-5]\d))?\)?(?: ?{_NAME})?")
WINDOWS_LABEL = re.compile(r"\(((?:UTC|GMT)[-+:\d]*)\) *[A-Z][a-z]")
_AMERICAN = {"Eastern": "New_York", "Central": "Chicago", "Mountain": "Denver", "Pacific": "Los_Angeles"}
STANDARD_TIME = re.compile(r"\bLST\b|(?i:(^|local |in |are |[:(] ?)standard time|normalzeit|winter ?(time|zeit|tijd))")


def offset_s(text: str) -> float | None:
    """Seconds ahead of UTC for `Z`, `+02:00`, `UTC-5`, `(CEST)` or `CET+01:00`."""
    text = re.sub(r"(?<=z)\[[\w/]+\]$", "", text[:80].lower().replace("−", "-")).strip(" ()[]")
    if text in _ABBREVIATED_HOURS:
        return _ABBREVIATED_HOURS[text] * HOUR_S
    if (match := _OFFSET.fullmatch(text)) is None:
        return None
    seconds = (int(match[3]) * HOUR_S + int(match[4] or 0) * 60) * (-1 if match["sign"] == "-" else 1)
    # POSIX counts westward, as in CET-1 and Etc/GMT+5.
    is_westward = match["name"] == "etc/gmt" or _ABBREVIATED_HOURS.get(match["name"], 0) * HOUR_S == -seconds
    return None if abs(seconds) > DAY_S else -seconds if is_westward else seconds


def fixed_zone(seconds: float | None) -> tzinfo | None:
    return timezone(timedelta(seconds=seconds)) if seconds is not None and abs(seconds) <= 14 * HOUR_S else None


def _offsets(zone: tzinfo) -> list[timedelta]:
    """In winter and in summer, the lesser first."""
    return sorted(datetime(_RECENT_YEAR, month, 15, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7))


def winter_offset(zone: tzinfo) -> timedelta:
    return _offsets(zone)[0]


def standard_time(zone: tzinfo) -> tzinfo:
    """The zone without its summer time."""
    winter, summer = _offsets(zone)
    return zone if winter == summer else timezone(winter)


def zones_in(text: str) -> list[tzinfo]:
    """Each zone that a text names. `Europe/Oslo (UTC+1)` is one, and `UTC (Europe/Oslo)` two."""
    named: list[tzinfo] = []
    for name in re.findall(rf"Etc/GMT[-+]\d+|{_ZONE_NAME}", text):
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):  # such as Date/Time
            named.append(ZoneInfo(name))
    other = _abbreviated(re.sub(rf"Etc/GMT[-+]\d+|{_ZONE_NAME}", " ", text))
    is_new = other and not any(winter_offset(other) in _offsets(zone) for zone in named)
    return [*named, other] if other and is_new else named


def _abbreviated(text: str) -> tzinfo | None:
    text = re.sub("(?i)(?<=time|date|hour|tamp)(?=utc|gmt|ce?s?t\\b)", " ", text.replace("−", "-"))
    text = re.sub(r"([\d.]+) hours? (behind|ahead of) (UTC|GMT)", lambda m: f"UTC{'-+'[m[2] != 'behind']}{m[1]}", text)
    if WINDOWS_LABEL.search(text):
        return None  # it may have summer time
    if match := _UTC.search(text.lower()) or re.search(r"\b[A-Z]{2,4}T[-+]\d\d?(:?\d\d)?\b", text):
        return fixed_zone(offset_s(match[0]))
    for word in re.findall(r"[a-z]{3,4}(?![a-z])", re.sub("[a-z]{5,}", "", text.lower())):
        if word in _WITH_SUMMER_TIME:
            return ZoneInfo(_WITH_SUMMER_TIME[word])
    if re.search(r"\bUT\)|[Uu]niversal [Tt]ime", text):
        return UTC
    if words := re.search(rf"(?<!ian )(?<!AUS )\b({'|'.join(_AMERICAN)}) (Standard |Prevailing )?Time", text):
        zone = ZoneInfo(f"America/{_AMERICAN[words[1]]}")
        return standard_time(zone) if words[2] == "Standard " else zone
    standard = [word.lower() for word in re.findall(r"\b[A-Z]{1,2}[A-RT-Z]?ST\b", text) if word != "BST"]
    return fixed_zone(offset_s(standard[0])) if standard and not re.search(r"DT\b", text) else None
