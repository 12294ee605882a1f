"""What the lines above a header say of its times: their zone, and which part of a step they mark."""

import re
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from app.formats.clock.zones import (
    STANDARD_TIME,
    WINDOWS_LABEL,
    fixed_zone,
    offset_s,
    standard_time,
    winter_offset,
    zones_in,
)
from app.formats.tables.remarks import Remarks, facts_in, lines_of, mentions
from app.formats.text import words_of
from app.model.times import HOUR_S

_OFFSET_KEY = re.compile(
    r"(utc|gmt|time ?zone|tz) ?offset( \w+)?|offset( (from|to) (utc|gmt))( \w+)?|time ?zone( h| hours)?|tz"
    r"|d[ée]calage( \w+)?"
)
_ZONE_KEY = re.compile(
    r"((time ?)?zones?|tz|zeitzonen?|tijdzone|fuseau horaire|zona horaria|time (standard|reference|base|basis))\b"
)
_OF_THE_TABLE = re.compile(
    r"\b(times|time ?stamps?|dates|zeiten|zeitstempel|time (is|in)|(data|logger) time ?zone)\b"
    r"|\b(data|logger|values) (is |are )?(in |utc|gmt)"
)
_OF_A_PLACE = re.compile(r"zone|\b(tz|local time)\b")
_OF_THE_EXPORT = re.compile(r"export|generat|creat|download|print|issued|updated|erstellt")
_FILLING = re.compile(r"\b(utc|gmt|and|or|[a-z]{2,3}t|\d+)\b|[\w-]+(/[\w-]+)+")

_STEP = (
    r"\w*(?:p[eé]r[ií]od|interval|step|hour(?!ly)|stunde|zeitraum|span|window|integration|averaging|block|slot|pas)\w*"
)
_OF = r"(?:of|de[lrs]?|dell|d[ou]|van|av)"
_STAMP = r"(?:\w*stamp\w*|\w*stempel|label\w*|convention|integration|time (?:reference|label))"
_PARTS = {
    "start": (r"start|beginn?(?:ing)?|anfang|début|inizio|inicio", r"left|leading|forward", r"following"),
    "middle": (r"middle|cent(?:er|re)|mid ?point|mid|mitte", r"cent(?:e?r|re)e?d", r"surrounding"),
    "end": (r"ende?|fin[e]?|fim|einde?|slutt?e[nt]", r"right|trailing|backward", r"preceding|previous"),
}
_STEP_PARTS = {
    part: re.compile(
        rf"\b(?:{noun}) {_OF} (?:[\w-]+ ){{0,3}}?{_STEP}|{_STEP} ?(?:{noun})(?:ing|ed|d|s)?\b|\b(?:{noun}) {_STEP}$"
        rf"|{_STAMP} (?:\w+ ){{0,3}}?(?:{noun}|{side})s?\b(?! (?:date|at|on))"
        rf"|\b(?:{neighbour}) (?:\w+ ){{0,2}}?(?!hours|period)(?:{_STEP}|minutes)"
        + r"|minutes (?:up to|before) the time|interval closes"
        * (part == "end")
    )
    for part, (noun, side, neighbour) in _PARTS.items()
}
# "Balance at end of period" is about no times.
_OF_THE_ROWS = re.compile(
    rf"{_STAMP}|\b(times?|zeitangabe|uhrzeit|hor[aáo]\w*|tiempo|heures?|tijd\w*|values?|valor\w*|valeurs?|\w*werte|data|rows?)\b"
    r"|averag|mean|method|aggregat|refer|represent|\bmark|denot|indicat|\b(type|basis)\b"
)
_DATED = re.compile(r"\d{4}\W\d\d?\W\d|\d\d?\W\d\d?\W\d{2,4}|\b(19|20)\d\d\b")


class _Claim(NamedTuple):
    rank: int
    """0 for a zone of this very column, 1 for an offset, 2 for the table's zone, 3 for a place's, 4 for a mention."""
    zone: tzinfo


def zones_above(remarks: Remarks, own: Sequence[str], rivals: Sequence[str], site_zone: tzinfo) -> list[tzinfo]:
    """The zones that have the best claim on the columns `own`. `rivals` are the other columns of times.

    An offset counts before a zone's name: files that give both keep that one offset all year.
    """
    facts = list(facts_in(remarks))
    offsets = [_stated_offset(key, value) for key, value in facts if _OFFSET_KEY.fullmatch(key)]
    claims = [_Claim(1, zone) for zone in (*offsets, *map(_station_offset, remarks[:1])) if zone]
    for line in (*lines_of(remarks), *(f"{key}: {value}" for key, value in facts if _ZONE_KEY.fullmatch(key))):
        claims += _claims(line, [*filter(None, own)], [*filter(None, rivals)], site_zone)
    best = min((claim.rank for claim in claims), default=0)
    zones = list(
        {str(claim.zone): claim.zone for claim in claims if claim.rank == best or claim.rank > best > 2}.values()
    )
    return zones if best < 4 or len(zones) > 1 else []


def doubtful_zone(remarks: Remarks, zone: tzinfo, is_read: bool) -> str:
    """What the file gives as its zone, if that was not understood, or may or may not have summer time."""
    given = [value for key, value in facts_in(remarks) if _ZONE_KEY.fullmatch(key) and re.search(r"[A-Za-z]{2}", value)]
    is_open = [bool(WINDOWS_LABEL.search(text) or re.search(r"[A-Z]\w+ Standard Time", text)) for text in given]
    if not is_read:
        return next((text for text in given if "local" not in text.lower()), "")
    return next(
        (text for text, flag in zip(given, is_open, strict=True) if flag and not isinstance(zone, ZoneInfo)), ""
    )


def _claims(line: str, own: list[str], rivals: list[str], site_zone: tzinfo) -> Iterator[_Claim]:
    # A legend, such as "HH = the hour, in UT", is about its column from end to end.
    is_legend = any(re.match(rf"[#\s]*{re.escape(name)} *[-=:] *[^\W\d]", line) for name in own)
    rank = None
    for clause in re.split(r"[,;|] |\. | (?:and|or|/) ", re.sub(r"\bUT\b", "UTC", line) if is_legend else line):
        if is_legend and not any(mentions(line, name) for name in rivals):
            rank = 0
        elif _FILLING.sub("", clause.lower()).strip(" #:+-()[]'\"."):  # a bare zone belongs to the words before it
            rank = _rank(clause, own, rivals)
        if rank is not None:
            zones = (
                _labelled(clause, site_zone)
                or zones_in(clause)
                or [standard_time(site_zone)] * bool(STANDARD_TIME.search(clause))
            )
            yield from (_Claim(rank, zone) for zone in zones)


def _labelled(clause: str, site_zone: tzinfo) -> list[tzinfo]:
    """Windows labels a zone by its winter offset, as in "(UTC+01:00) Amsterdam". It is the site's, if that fits."""
    if not (label := WINDOWS_LABEL.search(clause)) or not (winter := fixed_zone(offset_s(label[1]))):
        return []
    return [site_zone if winter_offset(site_zone) == winter_offset(winter) else winter]


def _rank(clause: str, own: list[str], rivals: list[str]) -> int | None:
    """None if it is about another column, or about no times of the table."""
    words, has_clock = words_of(clause), bool(re.search(r"(?<![-+\d])\d\d?:\d\d", clause))
    if has_clock and _OF_THE_EXPORT.search(words):
        return None
    named = [name for name in (*own, *rivals) if mentions(re.sub("(?i)time zone", "", clause), name)]
    if named and not has_clock and (rivals or re.match(rf"""(?i)[#{{\s"']*{re.escape(named[0])}\W""", clause)):
        return 0 if max(named, key=len) in own else None
    if _ZONE_KEY.match(words) or _OF_THE_TABLE.search(words):
        return 2
    return 3 if _OF_A_PLACE.search(words) else None if has_clock or _DATED.search(clause) else 4


def _stated_offset(key: str, value: str) -> tzinfo | None:
    value = value.replace("−", "-").removesuffix("h").strip()
    if not re.fullmatch(r"[-+]?\d{1,5}(\.\d+)?", value):
        return fixed_zone(offset_s(value)) if value.startswith(("+", "-")) or "offset" in key else None
    if re.fullmatch(r"[-+][01]\d[03]0", value) and "sec" not in key and "min" not in key:
        return fixed_zone(offset_s(value))
    return fixed_zone(round(float(value) * (1 if "sec" in key else 60 if "min" in key else HOUR_S)))


def _station_offset(row: Sequence[str]) -> tzinfo | None:
    """Weather files open as TMY3 does: a station's number, name, state, offset, latitude, longitude and height."""
    if len(row) < 7 or not all(re.fullmatch(r"[-+]?\d+(\.\d+)?", cell) for cell in (row[0], *row[3:7])):
        return None
    hours, latitude, longitude = map(float, row[3:6])
    suits_the_place = hours == 0 or abs((longitude / 15 - hours + 12) % 24 - 12) <= 3.5
    return fixed_zone(hours * HOUR_S) if abs(latitude) <= 90 and hours % 0.25 == 0 and suits_the_place else None


def stamps_above(remarks: Remarks) -> str | None:
    """`start`, `middle` or `end`, if just one is said to be what a row's time marks."""
    clauses = [clause for line in lines_of(remarks) for clause in re.split(r"; |\. | / ", line)]
    clauses += [f"{key} {value}" for key, value in facts_in(remarks) if re.search(_STAMP, key)]
    # With a date, as in "Period end: 2026-06-30", it is about the whole export.
    texts = [words_of(clause) for clause in clauses if not _DATED.search(clause)]
    texts = [text for text in texts if not re.search(r"\b(export|range|until|through)\b", text)]
    parts = [
        part
        for part, pattern in _STEP_PARTS.items()
        if any(pattern.fullmatch(text) or (pattern.search(text) and _OF_THE_ROWS.search(text)) for text in texts)
    ]
    return parts[0] if len(parts) == 1 else None
