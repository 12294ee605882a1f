"""What the step means may teach the forecasts, the reserve and the billing peak."""

from collections.abc import Container, Iterator, Mapping, Sequence
from math import inf
from typing import NamedTuple

from app.estimation.meters.folding import FoldedStep, as_samples
from app.estimation.meters.intake import Intake
from app.estimation.meters.spikes import SpikeBounds, screen
from app.estimation.powers import most_supply_kw, uncontrolled_powers, unmetered_loads
from app.estimation.state import ImportStep, PlantState, RecentMeans
from app.estimation.step import MeteredStep
from app.estimation.units.asked import real_range_kw
from app.model.points import GRID, AssetPoints, asset_of
from app.model.series import Readings, Samples, samples_of
from app.model.site import Site

# The few samples that arrive after their step has closed say little by themselves, and are passed over.
LEAST_LATE_COVERAGE = 0.2
# A tie that is being held reads within this share of where it is.
HELD_SHARE = 0.04


class Taught(NamedTuple):
    powers: Readings
    revised: Readings
    imports: list[ImportStep]
    revised_imports: Samples | None
    recent: dict[str, RecentMeans]


def taught(
    site: Site,
    state: PlantState,
    intake: Intake,
    step: MeteredStep | None,
    checked: Mapping[str, float],
    told: Mapping[str, float],
    known: Container[str],
) -> Taught:
    """The newest step has been `checked`. Earlier ones, as after a lost link, count by the meters that are believed."""
    earlier = dict(_earlier_means(state, intake, step))
    earlier |= unmetered_loads(site, earlier, intake.meters) if earlier else {}
    powers = dict(uncontrolled_powers(site, earlier, told, known))
    corrected = {point: as_samples(means) for point, means in intake.revised.items()}
    revised = dict(uncontrolled_powers(site, {p: x for p, x in corrected.items() if _is_source(state, p)}, {}, ()))
    recent = {point: each for point, each in state.recent.items() if point not in revised and point not in corrected}
    if GRID.kw in earlier:
        powers[GRID.kw] = earlier[GRID.kw]
    if step:
        imported = {GRID.kw: _import_kw(step)} if GRID.kw in step.means and not step.is_contradictory else {}
        for point, kw in {**checked, **imported}.items():
            powers[point] = _with_sample(powers.get(point), _time_of(intake, step, point), kw)
    for point, samples in powers.items():
        own = AssetPoints.of(asset_of(point)).kw
        is_confirmed = bool(step and (point in step.confirmed or own in step.confirmed))
        powers[point], recent[point], withdrawn = screen(recent.get(point), samples, is_confirmed, _bounds(site, point))
        if step and point in step.bases and checked.get(point, 0.0) > step.value(point):
            recent[point] = recent[point]._replace(by_others=step.value(point))
        revised |= {point: withdrawn} if withdrawn else {}
    imports = _imports(intake.means.get(GRID.kw, ()), powers.pop(GRID.kw, None), step)
    return Taught(powers, revised, imports, revised.pop(GRID.kw, None) or corrected.get(GRID.kw), recent)


def _import_kw(step: MeteredStep) -> float:
    """A tie that a battery held at its band's edge was at that edge. Or noise would raise the peak step by step."""
    kw, edge_kw = step.value(GRID.kw), step.told.get(GRID.upper_kw, inf)
    if not edge_kw < kw <= edge_kw * (1 + HELD_SHARE):
        return kw
    for battery in step.site.meter_followers:
        most_kw = min(step.told[battery.points.upper_kw], real_range_kw(step, battery)[1])
        if not step.value(battery.points.kw) > most_kw - step.tolerance_kw(battery):
            return edge_kw
    return kw


def _is_source(state: PlantState, point: str) -> bool:
    """A power that flows teaches only where its asset has no meter of demand or of what is available."""
    own = AssetPoints.of(asset_of(point))
    others = (meter for name, meter in state.meters.items() if name != point and asset_of(name) == own.asset_id)
    return point != own.kw or not any(other.time_s >= state.meters[point].time_s for other in others)


def _earlier_means(state: PlantState, intake: Intake, step: MeteredStep | None) -> Iterator[tuple[str, Samples]]:
    for point, means in intake.means.items():
        is_checked = step is not None and point in step.means and means[-1].end_s == step.end_s
        is_late = state.step is not None and means[0].end_s == state.step.end_s
        first, stop = int(is_late and means[0].coverage < LEAST_LATE_COVERAGE), len(means) - is_checked
        if first < stop and not state.is_doubted(point) and asset_of(point) not in state.held_back_steps:
            yield point, as_samples(means[first:stop])


def _time_of(intake: Intake, step: MeteredStep, point: str) -> int:
    """That of the step's last sample: of the point itself, or else of any."""
    if (own := intake.means.get(point)) and own[-1].end_s == step.end_s:
        return own[-1].time_s
    last_s = intake.last_samples_s(step.end_s)
    return last_s.get(AssetPoints.of(asset_of(point)).kw) or max(last_s.values())


def _with_sample(samples: Samples | None, time_s: int, value: float) -> Samples:
    by_time = dict(zip(samples.times_s.tolist(), samples.values.tolist(), strict=True)) if samples else {}
    return samples_of(by_time | {time_s: value})


def _bounds(site: Site, point: str) -> SpikeBounds:
    if source := next((each for each in site.renewables if each.points.available_kw == point), None):
        return SpikeBounds(source.rated_kw / 2, source.rated_kw)
    return SpikeBounds(0.0, most_supply_kw(site), point != GRID.kw)


def _imports(means: Sequence[FoldedStep], believed: Samples | None, step: MeteredStep | None) -> list[ImportStep]:
    """The tie's steps, at what is believed of them."""
    by_time = dict(zip(believed.times_s.tolist(), believed.values.tolist(), strict=True)) if believed else {}
    found = [ImportStep(each.end_s, by_time[each.time_s], each.coverage) for each in means if each.time_s in by_time]
    if step and GRID.kw in step.bases and GRID.kw in step.meters:
        found = [*(each for each in found if each.end_s != step.end_s), ImportStep(step.end_s, _import_kw(step), 1)]
    return found
