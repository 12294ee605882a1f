"""The merit order of each step: what every way of raising net supply offers, and at what price.

Everything starts at its lowest: exports and dump loads at their most, renewables curtailed, running generators at
`min_kw`. Batteries are left out, since what they are worth is the solver's to say.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from app.model.assets.units import Generator
from app.model.points import GRID, SITE
from app.model.series import Floats, Ints
from app.planning.problem import Problem
from app.planning.timers import held_kw

Kw = TypeVar("Kw", float, Floats)

NO_OWNER = -1
# Offers of one price are taken in this order, and those of one rank together, in proportion.
RENEWABLE, DUMP, TIE, BATTERY, GENERATOR, SHED = range(6)


class Offer(NamedTuple):
    point: str
    sign: int
    """Whether the point rises or falls as the offer is taken."""
    rank: int
    price: Floats | float
    width_kw: Floats | float
    reserve_slope: Floats | float
    """What each kW taken does to the reserve held beyond that needed."""
    owner: int = NO_OWNER
    from_kw: float = 0.0


@dataclass(frozen=True, eq=False)
class Offers:
    """Arrays are step × offer, step × generator, or by step."""

    offers: tuple[Offer, ...]
    price: Floats
    width_kw: Floats
    reserve_slope: Floats
    owner: Ints
    rank: Ints
    lowest: dict[str, Floats]
    """Each point with no offer taken, but for the generators'."""
    lowest_kw: Floats
    lowest_cost: Floats
    lowest_spare_kw: Floats
    on_kw: Floats
    on_cost: Floats
    on_spare_kw: Floats


def list_offers(problem: Problem, chords: int) -> Offers:
    """A quadratic cost is offered as this many chords. Costs are hourly rates."""
    site, steps = problem.site, problem.steps
    lowest, lowest_kw, lowest_cost, lowest_spare_kw = _lowest(problem)
    offers = _offers_always_there(problem, lowest)
    on_kw, on_cost, on_spare_kw = (np.zeros((steps, len(site.generators))) for _ in range(3))
    for index, generator in enumerate(site.generators):
        held = held_kw(problem, generator.id)
        free, counts = np.isnan(held), problem.counts_as_reserve(generator)
        on_kw[:, index] = kw = np.where(free, generator.min_kw, held)
        on_cost[:, index] = running_rate(problem, generator, kw) + problem.departure_prices.get(generator.id, 0.0)
        on_spare_kw[:, index] = (generator.max_kw - kw) * counts
        count = chords if generator.running_cost.per_kw2h else 1
        width_kw = (generator.max_kw - generator.min_kw) / count
        for from_kw in (generator.min_kw + width_kw * chord for chord in range(count if width_kw else 0)):
            price = running_rate(problem, generator, from_kw + width_kw) - running_rate(problem, generator, from_kw)
            offers.append(
                Offer(generator.points.kw, 1, GENERATOR, price / width_kw, width_kw * free, -counts, index, from_kw)
            )
    table = np.empty((3, steps, len(offers)))
    for column, offer in enumerate(offers):
        table[0, :, column], table[1, :, column], table[2, :, column] = offer.price, offer.width_kw, offer.reserve_slope
    owner, rank = np.array([(offer.owner, offer.rank) for offer in offers], np.int64).T
    base = (lowest, lowest_kw, lowest_cost, lowest_spare_kw)
    return Offers(tuple(offers), table[0], table[1], table[2], owner, rank, *base, on_kw, on_cost, on_spare_kw)


def running_rate(problem: Problem, generator: Generator, kw: Kw) -> Kw:
    """What a running hour adds to the objective."""
    cost = generator.running_cost
    return cost.per_hour + kw * (cost.per_kwh + problem.prices.of_emissions(generator) + cost.per_kw2h * kw)


def take(price: Floats, rank: Ints, width_kw: Floats, need_kw: Floats) -> Floats:
    """How much of each offer meets the need, cheapest first. `price` is by offer, for all rows or for each."""
    one, other = price[..., :, None], price[..., None, :]
    same_price = np.abs(one - other) <= 1e-12
    tied = same_price & (rank[:, None] == rank)
    ahead = np.where(same_price, rank[:, None] > rank, one > other)
    ahead_kw, tied_kw = ((relation @ width_kw[:, :, None])[:, :, 0] for relation in (ahead, tied))
    return np.asarray(width_kw * np.clip((need_kw[:, None] - ahead_kw) / np.maximum(tied_kw, 1e-12), 0, 1))


def values_from(
    problem: Problem, offers: Offers, running: Floats, from_kw: Floats, taken_kw: Floats
) -> dict[str, Floats]:
    """The planned points of all but the batteries. Each generator's offers were taken upward of `from_kw`."""
    values = {point: column[: len(running)].copy() for point, column in offers.lowest.items()}
    for index, generator in enumerate(problem.site.generators):
        values[generator.points.kw] = from_kw[:, index] * running[:, index]
        values[generator.points.running] = running[:, index].copy()
    for column, offer in enumerate(offers.offers):
        values[offer.point] += offer.sign * taken_kw[:, column]
    for load in problem.site.loads:
        values[load.points.kw] -= values[load.points.shed_kw]
    return {point: np.where(np.abs(column) < 1e-7, 0.0, column) for point, column in values.items()}


def _lowest(problem: Problem) -> tuple[dict[str, Floats], Floats, Floats, Floats]:
    site, inputs, zeros = problem.site, problem.inputs, np.zeros(problem.steps)
    reserve, lowest = problem.reserve, {SITE.loss_kw: problem.losses_kw}
    net_kw, cost = -problem.losses_kw, zeros - sum(np.minimum(price, 0) for price in problem.departure_prices.values())
    spare_kw = -problem.base_reserve_kw
    for source in site.renewables:
        lowest[source.points.kw] = kw = zeros if source.curtailable else inputs[source.points.available_kw]
        net_kw, cost = net_kw + kw, cost + kw * source.cost_per_kwh
        spare_kw -= kw * (reserve.renewable_share if reserve else 0.0)
    for load in site.loads:
        shifted_kw = problem.even_shift_kw(load)
        lowest[load.points.kw] = kw = inputs[load.points.demand_kw] + shifted_kw
        lowest |= {load.points.shifted_kw: shifted_kw, load.points.shed_kw: zeros}
        net_kw = net_kw - kw
    for dump in site.dump_loads:
        lowest[dump.points.kw] = zeros + dump.max_kw
        net_kw, cost, spare_kw = net_kw - dump.max_kw, cost - dump.max_kw * dump.value_per_kwh, spare_kw + dump.max_kw
    if site.grid:
        lowest[GRID.kw] = kw = -problem.export_limit_kw * inputs[GRID.connected]
        net_kw, cost = net_kw + kw, cost + kw * _export_price(problem)
        spare_kw += problem.import_limit_kw * inputs[GRID.connected] - kw
    return lowest, net_kw, cost, spare_kw


def _export_price(problem: Problem) -> Floats:
    """No higher than the import's, since a merit order would otherwise buy before it stops selling."""
    return np.minimum(problem.inputs[GRID.export_price], problem.inputs[GRID.import_price])


def _offers_always_there(problem: Problem, lowest: dict[str, Floats]) -> list[Offer]:
    site, inputs, prices = problem.site, problem.inputs, problem.prices
    share = problem.reserve.renewable_share if problem.reserve else 0.0
    offers = [
        Offer(source.points.kw, 1, RENEWABLE, source.cost_per_kwh, inputs[source.points.available_kw], -share)
        for source in site.renewables
        if source.curtailable
    ]
    offers += [Offer(dump.points.kw, -1, DUMP, dump.value_per_kwh, dump.max_kw, -1.0) for dump in site.dump_loads]
    if site.grid:
        price = inputs[GRID.import_price] + prices.of_emissions(site.grid)
        offers.append(Offer(GRID.kw, 1, TIE, _export_price(problem), -lowest[GRID.kw], -1.0))
        offers.append(Offer(GRID.kw, 1, TIE, price, problem.import_limit_kw * inputs[GRID.connected], -1.0))
    for load in site.loads:
        price_per_kwh = prices.shed[load.id] * prices.shed_weight * problem.urgency
        offers.append(Offer(load.points.shed_kw, 1, SHED, price_per_kwh, lowest[load.points.kw], 0.0))
    return [*offers, Offer(SITE.loss_kw, -1, SHED, prices.unserved_loss * problem.urgency, problem.losses_kw, 0.0)]
