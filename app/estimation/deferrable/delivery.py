"""Which need each kWh has gone to: the open one with the earliest deadline."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from app.estimation.deferrable import drawn as pieces
from app.estimation.observed import Observation
from app.estimation.state import CountedNeed, Drawn, EndedNeed, LoadLedger, PlantState
from app.estimation.units.capability import learned_load
from app.model.assets.deferrable import DeferrableLoad, Need
from app.model.series import Samples
from app.model.site import Site
from app.model.times import DAY_S, step_span

OPEN_S = DAY_S
"""For this long a late or corrected reading still changes the count, and a need that has ended is kept."""


def counted_when_late(site: Site) -> list[str]:
    """The points whose readings count though newer ones have come. A total's newest already covers the rest."""
    return [point for load in site.deferrable_loads for point in (load.points.kw, load.points.running)]


def count_deliveries(
    site: Site, state: PlantState, checked: PlantState, seen: Observation
) -> tuple[dict[str, LoadLedger], dict[str, float]]:
    """Each load's ledger, and what each need has had. `checked` has what is now believed of the meters."""
    ledgers, delivered_kwh, time_s = {}, dict[str, float](), seen.time_s
    step_s, open_from_s = site.control.step_minutes * 60, time_s - OPEN_S
    for load in site.deferrable_loads:
        was = state.ledgers.get(load.id) or LoadLedger(time_s, pieces.nothing_drawn(open_from_s))
        drawn = _drawn(site, load, was.drawn, state, checked, seen)
        tasks = list(_tasks(was.tasks, [task for task in seen.tasks if task.asset == load.id], state.time_s, time_s))
        filed = load.needs(site.zone, min(max(int(drawn.edges_s[0]), was.since_s), time_s), time_s + 1)
        needs = [*tasks, *(CountedNeed(need, need.from_s, need.until_s) for need in filed)]
        closed_kwh = _shared_out(pieces.between(drawn, 0, open_from_s), needs, was.closed_kwh)
        drawn, needs = pieces.between(drawn, open_from_s, time_s), [n for n in needs if n.to_s > open_from_s]
        delivered_kwh |= _shared_out(drawn, needs, closed_kwh)
        marks_s = np.arange(step_span(time_s, site.zone, site.control.step_minutes)[0], open_from_s, -step_s)
        ledgers[load.id] = LoadLedger(
            min(was.since_s, time_s),
            pieces.thinned(drawn, np.union1d(marks_s, np.array([need[1:] for need in needs], np.int64))),
            tuple(task for task in tasks if task.to_s > max(open_from_s, task.from_s)),
            {each.need.id: kwh for each in needs if (kwh := closed_kwh[each.need.id])},
            tuple(_ended(was, needs, delivered_kwh, state.time_s or time_s, time_s)),
        )
    return ledgers, delivered_kwh


def _drawn(
    site: Site, load: DeferrableLoad, drawn: Drawn, state: PlantState, checked: PlantState, seen: Observation
) -> Drawn:
    points, time_s, step_s = load.points, seen.time_s, site.control.step_minutes * 60
    real = learned_load(load, state)
    # The clock may have been set back.
    drawn = pieces.between(drawn, 0, time_s) if drawn.edges_s[0] < time_s else pieces.nothing_drawn(time_s - OPEN_S)
    if drawn.edges_s[-1] < time_s:
        drawn = pieces.with_orders(drawn, real, seen.previous, time_s)
    if flags := _until(seen.readings.get(points.running), time_s):
        drawn = pieces.with_flags(drawn, real, flags, state.latest.get(points.running), step_s)
    is_doubted, meter = checked.is_doubted(points.kw), state.meters.get(points.kw)
    if not is_doubted and (power := _until(seen.readings.get(points.kw), time_s)):
        drawn = pieces.with_power(drawn, load, power, meter.interval_s if meter else step_s, step_s)
    if again := _until(seen.corrected.get(points.kw), time_s):
        edge_s = step_span(time_s, site.zone, site.control.step_minutes)[0]
        step_starts_s = edge_s + (again.times_s - 1 - edge_s) // step_s * step_s
        drawn = pieces.with_corrections(drawn, load, np.maximum(np.append(0, again.times_s[:-1]), step_starts_s), again)
    if (totals := seen.new.get(points.total_kwh)) and not (is_doubted and meter and meter.source):
        drawn = pieces.with_totals(drawn, load, totals, state.latest.get(points.total_kwh))
    if is_doubted and (step := checked.step) and step is not state.step and points.kw in step.bases:
        estimate = Samples(np.array([step.end_s]), np.array([step.values[points.kw]]))
        drawn = pieces.with_corrections(drawn, load, estimate.times_s - step_s, estimate)
    return drawn


def _until(samples: Samples | None, time_s: int) -> Samples | None:
    stop = int(samples.times_s.searchsorted(time_s, side="right")) if samples else 0
    return Samples(samples.times_s[:stop], samples.values[:stop]) if samples and stop else None


def _tasks(
    known: Sequence[CountedNeed], posted: Sequence[Need], before_s: int | None, time_s: int
) -> Iterator[CountedNeed]:
    """A task counts only while it is posted. One that has been ended keeps what it had, lest another get that too."""
    from_s, ids = {each.need.id: each.from_s for each in known}, {task.id for task in posted}
    yield from (each._replace(to_s=min(each.to_s, time_s)) for each in known if each.need.id not in ids)
    for task in posted:
        is_backdated = task.from_s < (time_s if before_s is None else before_s)
        yield CountedNeed(task, from_s.get(task.id, time_s if is_backdated else task.from_s), task.until_s)


def _ended(
    was: LoadLedger, needs: Sequence[CountedNeed], had_kwh: Mapping[str, float], before_s: int, time_s: int
) -> Iterator[EndedNeed]:
    """Not a task that was ended early, nor a window that came into the site's file after it had closed."""
    known, from_s = {each.need.id: each for each in was.ended}, max(before_s, was.since_s)
    for need, _, to_s in needs:
        if need.until_s <= time_s and (need.id in known or from_s < need.until_s == to_s):
            ended = known.get(need.id, EndedNeed(need))
            is_short = ended.need.left_kwh(had_kwh[need.id]) > 0
            yield ended._replace(short_since_s=(ended.short_since_s or time_s) if is_short else None)


def _shared_out(drawn: Drawn, needs: Sequence[CountedNeed], had_kwh: Mapping[str, float]) -> dict[str, float]:
    """By need, with what it had before. What no open need lacks goes to none."""
    kwh = {each.need.id: had_kwh.get(each.need.id, 0.0) for each in needs}
    by_deadline = sorted(needs, key=lambda each: (each.need.until_s, each.need.from_s, each.need.id))
    edges_s = sorted({edge_s for each in needs for edge_s in (each.from_s, each.to_s)})
    for (from_s, to_s), left_kwh in zip(pairwise(edges_s), np.diff(pieces.kwh_until(drawn, edges_s)), strict=True):
        for need, opens_s, closes_s in by_deadline if left_kwh > 0 else ():
            if opens_s <= from_s and to_s <= closes_s:
                taken_kwh = min(float(left_kwh), max(need.kwh - kwh[need.id], 0.0))
                kwh[need.id], left_kwh = kwh[need.id] + taken_kwh, left_kwh - taken_kwh
    return kwh
