"""Powers sum to zero. That gives a power that has no meter, and shows when a meter is wrong, and mostly which."""

from collections.abc import Iterator, Mapping
from math import inf, isnan, log, log1p, nan
from typing import NamedTuple

from app.estimation.deferrable.ceiling import draws_nothing
from app.estimation.state import Imbalance
from app.estimation.step import MeteredStep
from app.estimation.units.asked import droop_line_kw, has_spare_power
from app.estimation.units.capability import learned_load
from app.estimation.units.room import inverter_room_kw, loss_kw, room_kw
from app.model.assets.deferrable import DeferrableLoad
from app.model.assets.demand import Load
from app.model.assets.renewables import Renewable
from app.model.assets.units import Battery, Generator, Unit
from app.model.base import once_per_part
from app.model.points import GRID, SITE, AssetPoints
from app.model.site import Site

BALANCE = "the balance of the other meters"
# Sound meters and unknown losses leave this share of the power that flows, and more while powers change.
FLOW_SHARE, CHANGE_SHARE, RATING_SHARE = 0.05, 0.1, 0.002
# Less is allowed once a load's or a renewable's meter, which had always moved, has stopped.
STUCK_FLOW_SHARE = 0.02
# A disagreement of this many tolerances is beyond doubt at once.
PLAIN_TOLERANCES = 2.2
# How far a step's forecast is usually out: as a share of a load, and of a renewable's rating.
LOAD_SHARE, RENEWABLE_SHARE = 0.08, 0.08
# Evidence against a meter, beside the log-likelihood of its reading.
_FROZEN, _REVERSED, _BLAMED_BEFORE, _SAFER_TO_BLAME, _BORNE_OUT = 5.0, 3.0, 2.0, 1.0, -4.0
# The likeliest meter is plainly the one if it leads by this much.
_PLAIN_LEAD = 4.0
# How much of the imbalance's record lasts a step, and how much of it noise leaves unexplained.
_KEPT_SHARE, _NOISE_SHARE = 0.85, 0.003
_OFFSET, _USUAL_STILL_STEPS = "", 11


class Term(NamedTuple):
    """One asset's part in the balance. Its `kw` has the asset's own sign, and is NaN if it is not known."""

    point: str
    sign: int
    kw: float
    low_kw: float
    high_kw: float
    likely_kw: float
    """With `deviation_kw`: what it would be without its meter, from its orders or its forecast; or NaN."""
    deviation_kw: float
    is_ordered: bool = False
    """Whether `likely_kw` can stand in for a meter."""
    offset_kw: float = 0.0
    """What `point` reads above `kw`, where that is a demand."""
    odds: float = 0.0
    is_forecast: bool = True


def check_balance(step: MeteredStep) -> None:
    _derive_behind_inverters(step)
    terms = _bare_terms(step) or list(_terms(step))
    known, unknown = [term for term in terms if not isnan(term.kw)], [term for term in terms if isnan(term.kw)]
    metered = [term for term in known if term.point in step.means]
    if not metered or step.is_dark:
        return
    residual_kw = sum(term.sign * term.kw for term in known) - loss_kw(step)
    tolerance_kw = _tolerance_kw(step, metered)
    if not unknown and abs(residual_kw) > tolerance_kw / 3:
        step.imbalance = _with_imbalance(step.state.imbalance, metered, residual_kw)
    least_kw = residual_kw + sum(min(term.sign * term.low_kw, term.sign * term.high_kw) for term in unknown)
    most_kw = residual_kw + sum(max(term.sign * term.low_kw, term.sign * term.high_kw) for term in unknown)
    if abs(missing_kw := min(max(0.0, least_kw), most_kw)) <= tolerance_kw:
        for term in metered:
            step.absolve(term.point)
        if unknown:
            _derive(step, unknown, residual_kw, tolerance_kw)
        else:
            step.residual_kw = 0.0 if _is_excused(step, terms, residual_kw) else residual_kw
            step.confirmed |= {term.point for term in metered}
    elif step.orders is None:
        step.is_contradictory = True
    elif not _is_excused(step, terms, missing_kw):
        guessed_kw = residual_kw + sum(term.sign * term.likely_kw for term in unknown)
        metered = [term for term in _terms(step) if term.point in step.means and not isnan(term.kw)]
        _blame(step, metered, guessed_kw if abs(guessed_kw) >= abs(missing_kw) else missing_kw, tolerance_kw)
        step.confirmed -= {term.point for term in metered if unknown}


def _derive_behind_inverters(step: MeteredStep) -> None:
    """An inverter's own meter gives the one power behind it that has none."""
    for inverter in step.site.inverters:
        points = [AssetPoints.of(name).kw for name in inverter.assets]
        unknown, read = [point for point in points if point not in step.means], step.means.get(inverter.points.kw)
        if read and len(unknown) == 1:
            others = [step.means[point] for point in points if point in step.means]
            dc_kw = float(inverter.dc_kw(read.mean))
            doubt_kw = read.doubt + sum(each.doubt for each in others) + RATING_SHARE * inverter.rated_kw
            least_kw = 0.0 if any(source.points.kw in unknown for source in step.site.renewables) else -inf
            kw = max(dc_kw - sum(each.mean for each in others), least_kw)
            step.estimate(unknown[0], kw, inverter.points.kw, doubt_kw)
            step.meters = {unknown[0]: step.meters[inverter.points.kw], **step.meters}


def _with_imbalance(earlier: Imbalance | None, metered: list[Term], residual_kw: float) -> Imbalance:
    squares, by_point = earlier or (0.0, {})
    sums = {}
    for point, kw in ((_OFFSET, 1.0), *((term.point, term.kw) for term in metered)):
        products, readings = by_point.get(point, (0.0, 0.0))
        sums[point] = (_KEPT_SHARE * products + residual_kw * kw, _KEPT_SHARE * readings + kw**2)
    return Imbalance(_KEPT_SHARE * squares + residual_kw**2, sums)


def _in_proportion(step: MeteredStep, point: str) -> float:
    """Evidence that the imbalance has risen and fallen with this meter's reading.

    Any meter could be off by a constant, and one that stands still by anything.
    """
    if step.imbalance is None:
        return 0.0
    squares, by_point = step.imbalance
    fits = by_point.keys() if step.meters[point].unchanged_steps else {point, _OFFSET} & by_point.keys()
    explained = max(products**2 / (readings or inf) for products, readings in map(by_point.__getitem__, fits))
    return -2 * log(max(1 - explained / squares, _NOISE_SHARE))


def _is_still(step: MeteredStep, term: Term) -> bool:
    """Whether its reading has stood still for longer than is usual for it, and not as it was ordered to."""
    meter = step.meters[term.point]
    is_odd = meter.unchanged_steps > min(meter.longest_unchanged_steps, _USUAL_STILL_STEPS) and meter.changes > 1
    return is_odd and term.kw != 0 and term.kw != step.told.get(term.point)


def _tolerance_kw(step: MeteredStep, metered: list[Term]) -> float:
    site, means = step.site, [step.means[term.point] for term in metered]
    changes_kw = (abs(step.value(term.point) - step.before.get(term.point, step.value(term.point))) for term in metered)
    restless = {each.points.kw for each in (*site.loads, *site.renewables)}
    still = (step.meters[term.point] for term in metered if term.point in restless and _is_still(step, term))
    is_stuck = any(meter.unchanged_steps > 2 and not meter.longest_unchanged_steps for meter in still)
    return (
        (STUCK_FLOW_SHARE if is_stuck else FLOW_SHARE) * sum(abs(term.kw) for term in metered) / 2
        + CHANGE_SHARE * sum(changes_kw)
        + RATING_SHARE * sum(asset.rating_kw for asset in (*site.units, *site.renewables))
        + sum(mean.doubt for mean in means)
        + loss_kw(step) / 2
    )


def _is_excused(step: MeteredStep, terms: list[Term], residual_kw: float) -> bool:
    """It is no meter's fault if demand passes supply with nothing more to give, or a surplus has nowhere to go."""
    if residual_kw > 0:
        return not step.is_connected and step.expected.get(SITE.surplus_kw, 0.0) > 0
    demands = {load.points.demand_kw for load in step.site.loads}
    return any(term.point in demands for term in terms) and not has_spare_power(step, -residual_kw)


def _derive(step: MeteredStep, unknown: list[Term], residual_kw: float, doubt_kw: float) -> None:
    """One unknown power is what the others leave. Several loads share it as they were expected to."""
    loads = {load.points.kw: load for load in step.site.loads}
    wanted = unknown if len(unknown) == 1 else [term for term in unknown if term.point in loads]
    others = [term for term in unknown if term not in wanted]
    if not wanted or not all(term.is_ordered for term in others):
        return
    total_kw = -wanted[0].sign * (residual_kw + sum(term.sign * term.likely_kw for term in others))
    weights = [term.likely_kw for term in wanted]
    if not all(weight > 0 for weight in weights):
        weights = [(loads[term.point].max_kw or 1.0) if term.point in loads else 1.0 for term in wanted]
    for term, weight in zip(wanted, weights, strict=True):
        kw = min(max(total_kw * weight / sum(weights), term.low_kw), term.high_kw)
        if step.orders or kw > 0:  # before the first set-points, a plant that feeds nothing may just be off
            step.estimate(term.point, kw, BALANCE, doubt_kw)
    for battery in step.site.batteries:
        if battery.points.kw == wanted[0].point and _by_charge(step, battery) <= 0 and battery.id in step.soc:
            step.confirmed.add(battery.points.kw)


def _blame(step: MeteredStep, metered: list[Term], residual_kw: float, tolerance_kw: float) -> None:
    """The meter that is likeliest wrong: the one whose reading is odd, and whose estimate is not."""

    # Forecasts soon follow the estimates, and then no longer say anything of their own.
    blamed_steps = max((fault.steps for fault in step.faults.values() if fault.basis == BALANCE), default=0)

    def surprise(term: Term, kw: float) -> float:
        weight = 2 / (1 + blamed_steps * term.is_forecast)
        return 0.0 if isnan(term.likely_kw) else weight * log1p(((kw - term.likely_kw) / term.deviation_kw) ** 2)

    def evidence(term: Term) -> float:
        kw = term.kw - term.sign * residual_kw
        if not term.low_kw - tolerance_kw <= kw <= term.high_kw + tolerance_kw:
            return -inf
        return (
            surprise(term, term.kw)
            - surprise(term, kw)
            + term.odds
            + _in_proportion(step, term.point)
            + _FROZEN * _is_still(step, term)
            + _REVERSED * (abs(kw + term.kw) <= tolerance_kw / 2)
            + _BLAMED_BEFORE * (term.point in step.faults)
            # Where nothing else tells, the load is taken to be the higher of the two sides.
            + _SAFER_TO_BLAME * ((term.sign < 0) == (residual_kw > 0))
        )

    culprit, *others = sorted(metered, key=evidence, reverse=True)
    if evidence(culprit) == -inf:
        return
    is_plain = not others or evidence(culprit) - evidence(others[0]) >= _PLAIN_LEAD
    step.residual_kw = 0.0 if is_plain else residual_kw
    kw = min(max(culprit.kw - culprit.sign * residual_kw, culprit.low_kw), culprit.high_kw)
    # A leap of the reading itself has widened the tolerance, and is no excuse.
    is_certain = abs(residual_kw) > PLAIN_TOLERANCES * (tolerance_kw - CHANGE_SHARE * abs(residual_kw))
    step.blame(culprit.point, kw + culprit.offset_kw, BALANCE, is_certain, tolerance_kw)
    if not is_plain:
        step.faults[culprit.point] = step.faults[culprit.point]._replace(rival=others[0].point)
    for term in others:
        step.confirmed.add(term.point)
        step.absolve(term.point)


def _bare_terms(step: MeteredStep) -> list[Term] | None:
    """Where every power has a meter, what each should have been matters only once they fail to add up."""
    signs, means = power_signs(step.site), step.means
    if any(point not in means or isnan(means[point].mean) for point in signs):
        return None
    return [Term(point, sign, means[point].mean, -inf, inf, nan, nan) for point, sign in signs.items()]


@once_per_part
def power_signs(site: Site) -> Mapping[str, int]:
    """By the point of each power that is in the balance: 1 if it feeds, and -1 if it draws."""
    signs = {asset.points.kw: -1 if asset.points.draws else 1 for asset in site.assets}
    return signs | {GRID.kw: 1} if site.grid else signs


def _terms(step: MeteredStep) -> Iterator[Term]:
    site, expected = step.site, step.expected
    error_kw = sum(LOAD_SHARE * expected.get(load.points.kw, 0.0) for load in site.loads) + 1e-3
    error_kw += sum(_deviation_kw(step, source) for source in site.renewables)
    yield from (_unit(step, unit, error_kw) for unit in site.units)
    yield from (_renewable(step, source) for source in site.renewables)
    yield from (_load(step, load) for load in site.loads)
    for each in site.dump_loads:
        point, most_kw = each.points.kw, each.rating_kw
        yield Term(point, -1, step.value(point), 0.0, most_kw, step.told_kw(point), 0.1 * most_kw, not step.in_shadow)
    yield from (_deferrable(step, load) for load in site.deferrable_loads)
    if site.grid:
        kw = step.value(GRID.kw)
        kw = 0.0 if isnan(kw) and not step.is_connected and not expected.get(GRID.connected) else kw
        yield Term(GRID.kw, 1, kw, -inf, inf, _likely_tie_kw(step), error_kw if step.is_connected else error_kw / 10)


def _likely_tie_kw(step: MeteredStep) -> float:
    """The tie takes what the units and deferrable loads do beside their plan, as well as the forecast's error.

    It is not held to a load's departure that it does not show, since that load's meter may be the wrong one.
    """
    moved_kw = (step.value(unit.points.kw) - step.expected.get(unit.points.kw, nan) for unit in step.site.units)
    followers = {battery.id for battery in step.site.meter_followers}
    taken = [kw for unit, kw in zip(step.site.units, moved_kw, strict=True) if unit.id not in followers]
    likely_kw = step.expected.get(GRID.kw, nan) - sum(kw for kw in taken if not isnan(kw))
    unsure_kw = []
    for load in step.site.deferrable_loads:
        term = _deferrable(step, load)
        likely_kw += (term.likely_kw if isnan(term.kw) else term.kw) - step.expected.get(term.point, term.likely_kw)
        unsure_kw += [] if isnan(term.kw) else [term.likely_kw - term.kw]
    nearest_kw = min((0.0, *unsure_kw), key=lambda kw: abs(likely_kw + kw - step.value(GRID.kw)))
    return (likely_kw + nearest_kw) * step.is_connected


def _deferrable(step: MeteredStep, load: DeferrableLoad) -> Term:
    """A vehicle may be full or unplugged, so drawing too little is no great surprise, unless a flag says otherwise."""
    points, kw, flag = load.points, step.value(load.points.kw), step.statuses.get(load.points.running)
    likely_kw, slack_kw = min(step.told_kw(points.kw), learned_load(load, step.state).max_kw), 0.1 * load.max_kw
    if flag == 0 and kw < slack_kw:
        likely_kw = 0.0
    is_belied = bool(flag) and load.min_kw > 0 and draws_nothing(step, load)
    deviation_kw = 0.5 * load.max_kw if kw < likely_kw - slack_kw and not is_belied else slack_kw
    return Term(points.kw, -1, kw, 0.0, load.max_kw, likely_kw, deviation_kw, not isnan(likely_kw), is_forecast=False)


def _unit(step: MeteredStep, unit: Unit, error_kw: float) -> Term:
    point, kw, tolerance_kw = unit.points.kw, step.value(unit.points.kw), step.tolerance_kw(unit)
    low_kw, high_kw = (-unit.max_charge_kw, unit.max_discharge_kw) if isinstance(unit, Battery) else (0, unit.rating_kw)
    is_off = not all(step.statuses.get(flag, 1.0) or step.expected.get(flag, 0.0) for flag in unit.status_points)
    if is_off or (step.orders and isinstance(unit, Generator) and not step.statuses.get(unit.points.running, 1.0)):
        return Term(
            point, 1, 0.0 if isnan(kw) and is_off else kw, low_kw, high_kw, 0.0, tolerance_kw, is_forecast=False
        )
    likely_kw, deviation_kw = step.expected.get(point, nan if step.orders else 0.0), error_kw + tolerance_kw
    is_ordered = (step.is_connected or not unit.grid_forming) and unit not in step.site.meter_followers
    if isinstance(unit, Battery) and unit.points.lower_kw in step.told and not isnan(kw):
        low_kw, high_kw = min(step.told[unit.points.lower_kw], kw), max(step.told[unit.points.upper_kw], kw)
    if step.is_local(unit):
        deviation_kw, is_ordered = 0.2 * unit.rating_kw, is_ordered and not step.in_shadow
    elif is_ordered:
        least_kw, most_kw = room_kw(step, unit)
        likely_kw, deviation_kw = min(max(likely_kw, least_kw), most_kw), tolerance_kw
    elif not isnan(line_kw := droop_line_kw(step, unit)):
        likely_kw, deviation_kw = line_kw, tolerance_kw
    odds = _by_charge(step, unit) if isinstance(unit, Battery) else 0.0
    return Term(
        point, 1, kw, low_kw, high_kw, likely_kw, deviation_kw, is_ordered, 0.0, odds, deviation_kw > tolerance_kw
    )


def _by_charge(step: MeteredStep, battery: Battery) -> float:
    """Whether the change of its charge bears its meter out, or speaks against it."""
    record, kw = step.state.charges.get(battery.id), step.value(battery.points.kw)
    if record is None or battery.id not in step.soc or battery.points.soc in step.faults or not step.before:
        return 0.0
    capacity_kwh = battery.capacity_kwh * record.learned[0]
    by_charge_kw = float(battery.conversion.power_kw((step.soc[battery.id] - record.read) * capacity_kwh, step.hours))
    doubt_kw = (min(record.resolution or 0.01, 0.01) + 3 * record.noise) * capacity_kwh / step.hours
    doubt_kw += step.tolerance_kw(battery) + 0.1 * abs(by_charge_kw)
    if abs(kw - by_charge_kw) > 1.5 * doubt_kw:
        return -_BORNE_OUT
    return _BORNE_OUT if doubt_kw < 0.2 * battery.rating_kw else 0.0


def _deviation_kw(step: MeteredStep, source: Renewable) -> float:
    is_night = source.kind == "solar" and step.expected.get(source.points.available_kw) == 0
    return (0.01 if is_night else RENEWABLE_SHARE) * source.rated_kw


def _renewable(step: MeteredStep, source: Renewable) -> Term:
    points, rated_kw = source.points, source.rated_kw
    kw, available_kw = step.value(points.kw), step.value(points.available_kw)
    likely_kw, deviation_kw = step.expected.get(points.kw, nan), _deviation_kw(step, source)
    if is_known := not isnan(available_kw) and points.available_kw not in step.faults:
        likely_kw = min(available_kw, step.told.get(points.limit_kw, inf), inverter_room_kw(step, source))
        deviation_kw = (0.1 if step.meters[points.available_kw].source else 0.02) * rated_kw
    return Term(points.kw, 1, kw, 0.0, 1.1 * rated_kw, likely_kw, deviation_kw, is_known, is_forecast=not is_known)


def _load(step: MeteredStep, load: Load) -> Term:
    points = load.points
    kw, demand_kw, likely_kw = step.value(points.kw), step.value(points.demand_kw), step.expected.get(points.kw, nan)
    drawn_kw = min(demand_kw + step.told.get(points.shifted_kw, 0.0), step.told.get(points.limit_kw, inf))
    meter = step.meters.get(points.kw) or step.meters.get(points.demand_kw)
    deviation_kw = LOAD_SHARE * max(0.0 if isnan(likely_kw) else likely_kw, meter.level if meter else 0.0) + 1e-3
    if isnan(kw) and not isnan(demand_kw):
        offset_kw = demand_kw - drawn_kw
        return Term(points.demand_kw, -1, drawn_kw, 0.0, inf, likely_kw, deviation_kw, offset_kw=offset_kw)
    if not isnan(demand_kw) and points.demand_kw not in step.faults and abs(drawn_kw - kw) > deviation_kw / 2:
        return Term(points.kw, -1, kw, 0.0, inf, drawn_kw, deviation_kw / 3, is_forecast=False)
    return Term(points.kw, -1, kw, 0.0, inf, likely_kw, deviation_kw)
