"""The zone that a file says its times are in."""

import re
from collections.abc import Iterator, Sequence
from datetime import timedelta, timezone, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from app.model.times import DAY_S, HOUR_S

# Those that mean different things in different countries (CST, IST, AST) are left out.
_ABBREVIATED_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2},
    **{"eet": 2, "eest": 3, "sast": 2, "jst": 9, "awst": 8, "acst": 9.5, "aest": 10, "aedt": 11, "nzst": 12},
    **{"nzdt": 13, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "hst": -10},
}
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+]) ?(\d\d?)(?::?([0-5]\d))?(?: [a-z]{3,5})?")
_UTC = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z])(?: ?[-+] ?\d\d?(?::?\d\d)?)?")
_WITH_SUMMER_TIME = {"cet": "CET", "cest": "CET", "mez": "CET", "mesz": "CET", "eet": "EET", "eest": "EET"}
_OFFSET_KEY = re.compile(r"(utc|gmt|time ?zone|tz) ?offset( \w+)?|(time ?zone|tz)")
_ZONE_KEY = re.compile(r"time ?zone|tz|zeitzone|fuseau horaire")
_ABOUT_TIMES = re.compile(r"\b(times|time ?stamps?|time ?zone|dates|zeiten|zeitzone|time (is|in))\b")


def offset_s(text: str) -> float | None:
    """Seconds ahead of UTC for `Z`, `+02:00`, `UTC-5` or `(CEST)`."""
    text = re.sub(r"\[\w+/[\w/]+\]$", "", text.lower().replace("−", "-")).strip(" ()[]")
    if text in _ABBREVIATED_HOURS:
        return _ABBREVIATED_HOURS[text] * HOUR_S
    if (match := _OFFSET.fullmatch(text)) is None:
        return None
    seconds = int(match[2]) * HOUR_S + int(match[3] or 0) * 60
    return None if seconds > DAY_S else -seconds if match[1] == "-" else seconds


def _fixed(seconds: float | None) -> tzinfo | None:
    return timezone(timedelta(seconds=seconds)) if seconds is not None and abs(seconds) <= 14 * HOUR_S else None


def zone_in(text: str) -> tzinfo | None:
    """The zone in a header such as `Time (UTC+1)`, `MTU (CET/CEST)` or `time [Europe/Oslo]`."""
    for name in re.findall(r"[A-Z][a-z]+(?:/[A-Z][A-Za-z_]+)+", text):
        try:
            return ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            continue  # such as Date/Time
    if re.search(r"\((UTC|GMT)[-+:\d]*\) *[A-Z][a-z]", text):
        return None  # Windows labels a zone by its winter offset, as in "(UTC+01:00) Amsterdam"
    if match := _UTC.search(text.lower()):
        return _fixed(offset_s(match[0]))
    for word in re.findall(r"[a-z]{3,4}(?![a-z])", re.sub("[a-z]{5,}", "", text.lower())):
        if word in _WITH_SUMMER_TIME:
            return ZoneInfo(_WITH_SUMMER_TIME[word])
    standard = [word.lower() for word in re.findall(r"\b[A-Z]{1,2}[A-RT-Z]?ST\b", text) if word != "BST"]
    return _fixed(offset_s(standard[0])) if standard and not re.search(r"DT\b", text) else None


def facts_in(preamble: Sequence[Sequence[str]]) -> Iterator[tuple[str, str]]:
    """Keys and values above a header: side by side, as `key: value`, or as a row of keys over a row of values."""
    pairs = [(row[0], row[1]) for row in preamble if len(row) > 1 and not any(row[2:])]
    pairs += [
        (cut[0], cut[1]) for row in preamble for cell in row if len(cut := re.split("[:=]", cell, maxsplit=1)) > 1
    ]
    pairs += [pair for upper, lower in pairwise(preamble) if all(upper[:3]) for pair in zip(upper, lower, strict=False)]
    for key, value in pairs:
        yield " ".join(re.findall(r"[^\W_]+", key.lower())), value.strip()


def zone_above(preamble: Sequence[Sequence[str]]) -> tzinfo | None:
    """A stated offset counts before a zone's name: files that give both keep that one offset all year."""
    facts = list(facts_in(preamble))
    zones = [_stated_offset(key, value) for key, value in facts if _OFFSET_KEY.fullmatch(key)]
    zones += [zone_in(value) for key, value in facts if _ZONE_KEY.fullmatch(key)]
    zones += [zone_in(line) for line in map(" ".join, preamble) if _ABOUT_TIMES.search(line.lower())]
    return next(filter(None, zones), None)


def _stated_offset(key: str, value: str) -> tzinfo | None:
    if not re.fullmatch(r"[-+]?\d{1,5}(\.\d+)?", value):
        return _fixed(offset_s(value)) if value.startswith(("+", "-")) else None
    if re.fullmatch(r"[-+][01]\d[03]0", value) and "sec" not in key:
        return _fixed(offset_s(value))
    return _fixed(round(float(value) * (1 if "sec" in key else 60 if "min" in key else HOUR_S)))
