"""Solar points at night. Inverters sleep and forecasts leave out the dark, so no value then means 0."""

import re
from dataclasses import replace
from datetime import datetime
from functools import cache
from importlib.resources import files

import numpy as np

from app.formats.limits import MAX_STEPS
from app.formats.series.channels import Channel, Sky, rising
from app.formats.series.gaps import cut_at, find_gaps, runs
from app.model.series import Flags, Floats, Ints
from app.model.site import Site
from app.model.times import DAY_S, HOUR_S
from app.physics.sun import sun_direction

_FULL_SUN_W_M2 = 1000.0
_LONGEST_STEP_S = 3 * HOUR_S
_FAINT_SHARES_OF_FULL, _FAINT_SHARE_OF_PEAK = np.array([0.1, 0.2]), 0.35
"""A faint value is below this share of the column's peak, taken within these shares of full sun."""


def sky_over(site: Site, point: str) -> Sky | None:
    """None unless the point is sunlight or a solar array's power. A site with no position is placed by its zone."""
    for source in site.renewables:
        points = source.points
        powers = (points.available_kw, points.available_p10_kw, points.available_p90_kw, points.kw)
        if point == points.irradiance_w_m2 or (point in powers and source.driven_by == "sun"):
            full = source.rated_kw if point in powers else _FULL_SUN_W_M2
            if site.latitude is not None and site.longitude is not None:
                return Sky(site.latitude, site.longitude, full, twilight_s=1.5 * HOUR_S, deep_deg=-12)
            if city := _cities().get(site.timezone):
                return Sky(*city, full, twilight_s=3 * HOUR_S, deep_deg=-12, is_guessed=True)
            offset = datetime(2025, 1, 1, tzinfo=site.zone).utcoffset()
            longitude = 15 * offset.total_seconds() / HOUR_S if offset else 0.0
            return Sky(0.0, longitude, full, twilight_s=4 * HOUR_S, deep_deg=-45, is_guessed=True)
    return None


@cache
def _cities() -> dict[str, tuple[float, float]]:
    """The latitude and longitude of the city that each zone is named after."""
    table = files("tzdata").joinpath("zoneinfo/zone.tab").read_text("utf-8")
    found = re.findall(r"(?m)^\w\w\t([-+]\d\d)(\d\d)\d*([-+]\d{3})(\d\d)\d*\t(\S+)", table)
    return {
        zone: (float(north) + float(north[0] + north_minutes) / 60, float(east) + float(east[0] + east_minutes) / 60)
        for north, north_minutes, east, east_minutes, zone in found
    }


def unlit(sky: Sky, edges_s: Ints, values: Floats) -> Flags:
    """The steps with no value that are 0: those in the dark, and those between the dark and a faint value."""
    unknown, none = np.isnan(values), np.zeros(len(values), dtype=bool)
    if not unknown.any() or np.median(np.diff(edges_s)) > _LONGEST_STEP_S:
        return none
    height = _sun(sky, (edges_s[:-1] + edges_s[1:]) / 2)[1]
    light = np.where(values > 0.01 * sky.full, values, 0.0)
    if light[height < np.sin(np.radians(sky.deep_deg))].sum() > 0.02 * light.sum():
        return none  # it shines at night, so the position or the zone is wrong
    low = np.clip(_FAINT_SHARE_OF_PEAK * np.nanmax(np.append(values, 0.0)), *_FAINT_SHARES_OF_FULL * sky.full)
    padded = np.concatenate([[np.nan], values, [np.nan]])
    first, stop = runs(unknown)
    is_dropout = (padded[first] > low) & (padded[stop + 1] > low) & (edges_s[stop] - edges_s[first] <= 3 * HOUR_S)
    unknown &= ~_flags(first[is_dropout], stop[is_dropout], len(values))
    dark = unknown & (height < 0)
    first, stop = runs(unknown & ~dark)
    beyond = np.concatenate([[True], dark, [True]])
    dawn = beyond[first] & (padded[stop + 1] <= low) & (_sun(sky, edges_s[stop])[0] > 0)
    dusk = beyond[stop + 1] & (padded[first] <= low) & (_sun(sky, edges_s[first])[0] < 0)
    far_s = np.where(dawn, edges_s[stop] - sky.twilight_s, edges_s[first] + sky.twilight_s)
    twilight = (dawn | dusk) & (_sun(sky, far_s)[1] < 0) & (edges_s[stop] - edges_s[first] <= sky.twilight_s + HOUR_S)
    return dark | _flags(first[twilight], stop[twilight], len(values))


def _sun(sky: Sky, times_s: Floats | Ints) -> tuple[Floats, Floats]:
    """How far east and how far up the sun is, each from -1 to 1."""
    east, _, up = sun_direction(sky.latitude, sky.longitude, times_s.astype(np.float64))
    return east, up


def _flags(first: Ints, stop: Ints, count: int) -> Flags:
    return np.cumsum(np.bincount(first, minlength=count + 1) - np.bincount(stop, minlength=count + 1))[:-1] > 0


def with_nights(channel: Channel, adds_rows: bool) -> Channel:
    """With 0 for the nights within it. Where NaN stands for the night, it is the file's way to write a blank."""
    if channel.sky is None:
        return channel
    cadence, gaps = channel.cadence, find_gaps(channel)
    steps = (gaps.ends_s - gaps.starts_s).sum() // cadence.step_s
    if not len(gaps.short) or steps > MAX_STEPS or np.isnan(channel.values).all():
        return channel
    firsts_s = gaps.starts_s + (cadence.next_step_s(int(cadence.starts_s[0])) - gaps.starts_s) % cadence.step_s
    edges_s, row, values = cut_at(channel, firsts_s, gaps.ends_s)
    zero = unlit(channel.sky, edges_s, values)
    for wrong in () if adds_rows else (*channel.refused, *channel.bad_quality):  # a rejected reading is not stored as 0
        zero &= wrong.are_nan | ~np.isin(channel.times_s[row], wrong.times_s)
    if not zero.any():
        return channel
    values[zero] = 0.0
    is_own = edges_s[:-1] == cadence.starts_s[row]
    kept = is_own | (adds_rows & (zero | (edges_s[:-1] < cadence.ends_s[row])))
    marks_end = abs(channel.times_s[-1] - cadence.ends_s[-1]) < abs(channel.times_s[-1] - cadence.starts_s[-1])
    is_whole = is_own & ((edges_s[1:] == cadence.ends_s[row]) | (not adds_rows))
    times_s = np.where(is_whole, channel.times_s[row], edges_s[1:] if marks_end else edges_s[:-1])
    nan_is_blank = any(zero[is_own][channel.rows_of(each)].any() for each in channel.refused if each.are_nan)
    return replace(
        channel,
        times_s=rising(times_s[kept]),
        cadence=cadence._replace(starts_s=edges_s[:-1][kept], lengths_s=np.diff(edges_s)[kept]),
        values=values[kept],
        refused=[each for each in channel.refused if not (each.are_nan and nan_is_blank)],
        notes=[*channel.notes, *[channel.sky.note] * bool(zero[kept].any())],
    )


def why_nights_lack(site: Site, point: str, edges_s: Ints, values: Floats) -> str:
    """What the site would have to say, if the point's gaps come daily, as nights do."""
    first, stop = runs(np.isnan(values))
    sky, starts_s = sky_over(site, point), edges_s[first]
    next_day_s = starts_s.take(starts_s.searchsorted(starts_s + DAY_S - HOUR_S), mode="clip")
    if sky and sky.is_guessed and 2 * np.count_nonzero(abs(next_day_s - starts_s - DAY_S) <= HOUR_S) >= len(first):
        return f"if the sun is down in {point}'s gaps, give the site its latitude and longitude"
    source = next((each for each in site.renewables if point in (each.points.available_kw, each.points.kw)), None)
    if sky or source is None or not (values > 0).any() or source.kind != "other" or source.driven_by:
        return ""
    solar = sky_over(site, source.points.irradiance_w_m2)
    if solar and unlit(solar, edges_s, values).sum() > 0.8 * (stop - first).sum():
        return f"{point} has no values at night; if {source.id} is solar, give it kind: solar, and they are 0"
    return ""
