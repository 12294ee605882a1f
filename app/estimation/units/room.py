"""The room that the rest of the site leaves an asset: in a shared inverter, and by a battery's rules for the grid."""

from math import inf, isnan

from app.estimation.step import UNSEEN_SWING_SHARES, MeteredStep, remembered
from app.model.assets.inverter import Inverter
from app.model.assets.renewables import Renewable
from app.model.assets.units import Battery, Unit
from app.model.points import SITE, AssetPoints

# An inverter that passes this share of its rating may be clipping.
FULL_SHARE = 0.97


def loss_kw(step: MeteredStep) -> float:
    """A network's is as expected. That of inverters follows from the powers behind them."""
    if not step.site.inverters:
        return step.expected.get(SITE.loss_kw, 0.0)
    dc_kw = ((each, sum(_kw(step, name) for name in each.assets)) for each in step.site.inverters)
    return float(sum(kw - inverter.ac_kw(kw) for inverter, kw in dc_kw))


@remembered
def allowed_range_kw(step: MeteredStep, unit: Unit) -> tuple[float, float]:
    """What it could surely give throughout the step, by its own limits and by what the others did."""
    (low_kw, high_kw), (least_kw, most_kw) = step.range_kw(unit), room_kw(step, unit)
    return min(max(low_kw, least_kw), high_kw), max(min(high_kw, most_kw), low_kw)


def room_kw(step: MeteredStep, unit: Unit) -> tuple[float, float]:
    """The least and the most that the others left it throughout the step."""
    if not isinstance(unit, Battery):
        return -inf, inf
    least_kw, most_kw = _by_rules_kw(step, unit) if step.is_connected else (-inf, inf)
    if inverter := _inverter_of(step, unit.id):
        others = [name for name in inverter.assets if name != unit.id]
        least_kw = max(least_kw, inverter.dc_range_kw[0] - sum(_kw(step, name, -1) for name in others))
        most_kw = min(most_kw, inverter.dc_range_kw[1] - sum(_kw(step, name, 1) for name in others))
    return least_kw, most_kw


def inverter_room_kw(step: MeteredStep, source: Renewable) -> float:
    """The most that its inverter would pass of it. A battery's discharge gives way to it."""
    if (inverter := _inverter_of(step, source.id)) is None:
        return inf
    batteries = {battery.id for battery in step.site.batteries}
    others = ((name, _kw(step, name)) for name in inverter.assets if name != source.id)
    return inverter.dc_range_kw[1] - sum(min(kw, 0.0) if name in batteries else kw for name, kw in others)


def is_clipped(step: MeteredStep, source: Renewable) -> bool:
    """Whether its inverter may have held it back at any time in the step."""
    inverter, read = _inverter_of(step, source.id), step.means.get(source.points.kw)
    if inverter is None or read is None:
        return False
    return read.high + read.doubt + (1 - FULL_SHARE) * inverter.rated_kw >= inverter_room_kw(step, source)


def _inverter_of(step: MeteredStep, asset_id: str) -> Inverter | None:
    return next((inverter for inverter in step.site.inverters if asset_id in inverter.assets), None)


def _by_rules_kw(step: MeteredStep, battery: Battery) -> tuple[float, float]:
    site, least_kw, most_kw = step.site, -inf, inf
    others = [each for each in site.batteries if each.id != battery.id]
    if not battery.charge_from_grid:
        own_kw = sum(_kw(step, source.id, -1) for source in (*site.generators, *site.renewables))
        taken_kw = sum(max(-_kw(step, each.id, -1), 0.0) for each in others if not each.charge_from_grid)
        least_kw = -max(own_kw - taken_kw, 0.0)
    if not battery.discharge_to_grid:
        drawn_kw = sum(_kw(step, load.id, -1) for load in (*site.loads, *site.controllable_loads))
        given_kw = sum(max(_kw(step, each.id, 1), 0.0) for each in others if not each.discharge_to_grid)
        most_kw = max(drawn_kw - given_kw, 0.0)
    return least_kw, most_kw


def _kw(step: MeteredStep, asset_id: str, side: int = 0) -> float:
    """Its mean, or the lowest (-1) or highest (1) that it may have been. With no meter, what was expected of it."""
    point = AssetPoints.of(asset_id).kw
    if (read := step.means.get(point)) is None or isnan(read.mean):
        return step.expected.get(point, 0.0)
    is_unseen = read.low == read.high and any(source.id == asset_id for source in step.site.renewables)
    return (read.mean, read.high, read.low)[side] + side * (read.doubt + is_unseen * UNSEEN_SWING_SHARES[1] * read.mean)
