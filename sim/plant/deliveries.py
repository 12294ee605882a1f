"""What deferrable loads needed and got, counted from the power that they drew."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from app.model.assets.deferrable import DeferrableLoad, Need
from app.model.series import Series
from app.model.site import Site
from app.model.times import HOUR_S, to_iso


def deliveries(site: Site, series: Series, posted: Sequence[Need] = ()) -> dict[str, dict[str, Any]]:
    """By load, for the needs of the site's file and those posted."""
    needs = [need for need in posted if need.from_s < series.end_s and need.until_s > series.start_s]
    needs = sorted([*site.needs(series.start_s, series.end_s), *needs], key=lambda need: (need.until_s, need.from_s))
    return {
        load.id: _delivery(site, load, [need for need in needs if need.asset == load.id], series)
        for load in site.deferrable_loads
    }


def _delivery(site: Site, load: DeferrableLoad, needs: Sequence[Need], series: Series) -> dict[str, Any]:
    """What the load could still draw in time after the series' end is neither needed yet nor missed."""
    drawn_kwh = np.concatenate(([0.0], np.cumsum(series[load.points.kw] * series.hours)))
    times_s = sorted({time_s for need in needs for time_s in (max(need.from_s, series.start_s), need.until_s)})
    spans_kwh = np.diff(np.interp(times_s, series.edges_s, drawn_kwh)).tolist()
    got_kwh = _shared(needs, [need.kwh for need in needs], times_s, spans_kwh)
    later_kwh = (np.diff(np.maximum(times_s, series.end_s)) * load.max_kw / HOUR_S).tolist()
    left_kwh = [need.kwh - kwh for need, kwh in zip(needs, got_kwh, strict=True)]
    could_kwh = _shared(needs, left_kwh, times_s, later_kwh)
    missed_kwh = [need.left_kwh(got + could) for need, got, could in zip(needs, got_kwh, could_kwh, strict=True)]
    all_kwh = [need.kwh for need in needs]
    return {
        "needed_kwh": sum(all_kwh, 0.0) - sum(_shared(needs, all_kwh, times_s, later_kwh)),
        "delivered_kwh": sum(got_kwh, 0.0),
        "missed_kwh": sum(missed_kwh, 0.0),
        "drawn_kwh": float(drawn_kwh[-1]),
        "missed": [
            {"until": to_iso(need.until_s, site.zone), "energy_kwh": need.kwh, "missed_kwh": kwh}
            for need, kwh in zip(needs, missed_kwh, strict=True)
            if kwh
        ],
    }


def _shared(
    needs: Sequence[Need], wanted_kwh: Sequence[float], times_s: Sequence[int], spans_kwh: Sequence[float]
) -> list[float]:
    """Each span's energy goes to the needs that are open in it, in their order."""
    got_kwh = [0.0] * len(needs)
    for (from_s, to_s), kwh in zip(pairwise(times_s), spans_kwh, strict=True):
        for place, need in enumerate(needs if kwh > 0 else ()):
            if need.from_s <= from_s and to_s <= need.until_s:
                taken_kwh = min(kwh, wanted_kwh[place] - got_kwh[place])
                got_kwh[place] += taken_kwh
                kwh -= taken_kwh
    return got_kwh
