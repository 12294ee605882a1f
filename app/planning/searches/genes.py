"""The variables that a search moves, and the wishes that they stand for.

Time is cut into blocks. Each block has a bit for each generator, a worth and a throttle for each battery, a shift
for each flexible load, and a veto on the starts that repair would make. A generator whose output merit order cannot
settle also has a lean. A few genes shared by all blocks move them together, since a search that must set every block
alone stalls far from the optimum.
"""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from app.model.series import Flags, Floats, Ints
from app.planning.problem import Problem
from app.planning.searches.records import Tables, Wishes
from app.planning.searches.tables import Columns, full_output_price
from app.planning.timers import SLACK_MINUTES, elapsed_minutes
from app.search.task import Space

Scalar = TypeVar("Scalar", bound=np.generic)

BLOCK_MINUTES = 30
FEWEST_BLOCKS = 24
MOST_BLOCKS = 168
WORTH_LEVELS = 33
NARROWEST_BAND = 0.15
SHIFT_OVERREACH = 1.5
"""Shifts are clipped, so that their limits, where the best ones lie, are not single points."""


class Genes:
    def __init__(self, problem: Problem, columns: Columns, tables: Tables) -> None:
        self._problem, self._columns, self._tables = problem, columns, tables
        self._block_of_step = _blocks(problem)
        site, blocks = problem.site, self._block_of_step[-1] + 1
        self._switchable = np.flatnonzero(~(tables.duties["must_on"] | tables.duties["must_off"]).all(axis=0))
        self._need_ranks = _need_ranks(problem, columns, tables, self._block_of_step)[:, self._switchable]
        self._leaning = np.flatnonzero(_needs_lean(problem, tables))
        self._shifting = [index for index, load in enumerate(site.loads) if load.shift_share]
        self._wearing = [index for index, battery in enumerate(site.batteries) if battery.wear]
        self._worth_levels = [_worth_levels(tables, columns, unit) for unit in range(len(site.batteries))]
        self._shapes = {
            "running": (blocks, len(self._switchable)),
            "threshold": (1, len(self._switchable)),
            "band": (1, len(self._switchable)),
            "veto_reach": (1, min(len(self._switchable), 1)),
            "veto": (blocks, min(len(self._switchable), 1)),
            "lean_reach": (1, len(self._leaning)),
            "lean": (blocks, len(self._leaning)),
            "base_worth": (1, len(site.batteries)),
            "worth": (blocks, len(site.batteries)),
            "throttle": (blocks, len(site.batteries)),
            "keep": (1, len(self._wearing)),
            "shift": (blocks, len(self._shifting)),
            "peak": (len(problem.billing_spans), 1),
        }
        self._ends = np.cumsum([rows * assets for rows, assets in self._shapes.values()])
        binary = np.arange(self._ends[-1]) < self._ends[0]
        self.space = Space(np.where(binary, 0, -1), np.ones(len(binary)), binary)

    def wishes(self, points: Floats) -> Wishes:
        parts = zip(self._shapes.items(), np.split(points, self._ends[:-1], axis=1), strict=True)
        genes = {name: part.reshape(len(points), *shape) for (name, shape), part in parts}
        running = np.repeat(self._tables.duties["must_on"][None], len(points), axis=0)
        running[:, :, self._switchable] |= self._by_step(
            self._wished(genes["running"], genes["threshold"], genes["band"])
        )
        return Wishes(
            running,
            self._by_step(np.count_nonzero(_within_reach(genes["veto"], genes["veto_reach"]) > 0, axis=2) == 0),
            *self._power_bands(running, _within_reach(genes["lean"], genes["lean_reach"]), genes["peak"]),
            worth=self._by_step(self._worths(genes["base_worth"], genes["worth"])),
            power_share=self._by_step(1 - np.maximum(genes["throttle"], 0)),
            keep_kwh=self._kept_kwh(genes["keep"]),
            load_kw=self._loads_kw(genes["shift"]),
        )

    def _by_step(self, by_block: NDArray[Scalar]) -> NDArray[Scalar]:
        return np.ascontiguousarray(by_block.take(self._block_of_step, axis=1))

    def _wished(self, bits: Floats, threshold: Floats, band: Floats) -> Flags:
        """Within a band around the threshold of need the bit decides. The widest band leaves every block to its bit."""
        return self._need_ranks + (NARROWEST_BAND + 2 * band**2) * (2 * bits - 1) > (1 + NARROWEST_BAND) * threshold

    def _power_bands(self, running: Flags, lean: Floats, peak: Floats) -> tuple[Floats, Floats]:
        """A lean lifts a generator's floor or lowers its ceiling. The grid's ceiling is the wished billing peak."""
        shape = (len(running), self._problem.steps, self._columns.grid + 1)
        floor_kw, ceiling_kw = np.full(shape, -np.inf), np.full(shape, np.inf)
        lean = self._by_step(lean)
        for index, unit in enumerate(self._leaning.tolist()):
            generator = self._columns.generators[unit]
            lean_kw = lean[:, :, index] * (generator.max_kw - generator.min_kw)
            floor_kw[:, :, unit] = generator.min_kw + lean_kw
            ceiling_kw[:, :, unit] = np.minimum(generator.max_kw + lean_kw, self._toward_stops_kw(running, unit))
        for index, (first, stop, reached_kw) in enumerate(self._problem.billing_spans):
            charging_kw = sum(battery.max_charge_kw for battery in self._problem.site.batteries)
            most_kw = min(self._problem.import_limit_kw, 2 * self._problem.demand_kw.max() + charging_kw)
            ceiling_kw[:, first:stop, -1] = reached_kw + (peak[:, index] + 1) / 2 * max(most_kw - reached_kw, 0)
        return floor_kw, ceiling_kw

    def _toward_stops_kw(self, running: Flags, unit: int) -> Floats:
        """The most output from which a generator can still ramp down to its next wished stop."""
        generator, wished = self._columns.generators[unit], running[:, :, unit]
        down_kw = np.minimum(self._tables.duties["down_kw"][:, unit], generator.max_kw)
        fallen_kw = np.cumsum(down_kw)
        last_kw = np.full(wished.shape, np.inf)
        last_kw[:, :-1] = np.where(wished[:, 1:], np.inf, np.maximum(generator.min_kw, down_kw[1:]) + fallen_kw[:-1])
        return np.asarray(np.minimum.accumulate(last_kw[:, ::-1], axis=1)[:, ::-1] - fallen_kw)

    def _worths(self, base: Floats, departure: Floats) -> Floats:
        """A good worth changes little over a plan, so each block departs from a shared one, mostly by little."""
        place = base + 2 * departure**2 * departure
        for unit, levels in enumerate(self._worth_levels):
            place[:, :, unit] = np.interp(place[:, :, unit], np.linspace(-1, 1, len(levels)), levels)
        return place

    def _kept_kwh(self, keep: Floats) -> Floats:
        """Where depth costs life, the charge that a battery is not to go below."""
        batteries = self._tables.batteries[self._wearing]
        kept_kwh = np.zeros((len(keep), self._problem.steps, len(self._tables.batteries)))
        above_floor_kwh = keep * (batteries["top_kwh"] - batteries["floor_kwh"])
        kept_kwh[:, :, self._wearing] = np.where(keep > 0, batteries["floor_kwh"] + above_floor_kwh, 0)
        return kept_kwh

    def _loads_kw(self, shift: Floats) -> Floats:
        """Each day's shifts are made to balance by moving all toward one limit, each in proportion to its room."""
        problem, hours = self._problem, self._tables.steps["hours"]
        load_kw = np.empty((len(shift), problem.steps, len(problem.site.loads)))
        for index, load in enumerate(problem.site.loads):
            load_kw[:, :, index] = problem.inputs[load.points.demand_kw]
        shares = self._by_step(np.clip(SHIFT_OVERREACH * shift, -1, 1))
        for gene, index in enumerate(self._shifting):
            load = problem.site.loads[index]
            for first, stop, owed_kwh in problem.shift_balances(load):
                day = slice(first, stop)
                most_kw, share = load.shift_share * load_kw[0, day, index], shares[:, day, gene]
                missing_kwh = owed_kwh - (share * most_kw * hours[day]).sum(axis=1, keepdims=True)
                room = np.sign(missing_kwh) - share
                room_kwh = (room * most_kw * hours[day]).sum(axis=1, keepdims=True)
                load_kw[:, day, index] += most_kw * (share + room * missing_kwh / np.where(room_kwh, room_kwh, 1))
        return load_kw


def _blocks(problem: Problem) -> Ints:
    """Each step's block: half an hour, but shorter in a short plan and longer in a long one."""
    horizon_minutes = 60 * problem.inputs.hours.sum()
    minutes = np.clip(BLOCK_MINUTES, horizon_minutes / MOST_BLOCKS, horizon_minutes / FEWEST_BLOCKS)
    return np.unique((elapsed_minutes(problem) + SLACK_MINUTES) // minutes, return_inverse=True)[1]


def _need_ranks(problem: Problem, columns: Columns, tables: Tables, block_of_step: Ints) -> Floats:
    """For each generator, the blocks ranked from -1 to 1 by the demand that cheaper sources leave over."""
    sources, steps_in_block = tables.sources[:, columns.grid : columns.batteries.start], np.bincount(block_of_step)
    ranks = np.empty((len(steps_in_block), columns.grid))
    left_kw = problem.demand_kw - sources["low_kw"].sum(axis=1)
    for unit, generator in enumerate(columns.generators):
        price = full_output_price(problem, generator)
        undrawn_kw = np.maximum(-sources["low_kw"], 0) * (sources["draw_price"] < price)
        fed_kw = (sources["high_kw"] - np.maximum(sources["low_kw"], 0)) * (sources["feed_price"] < price)
        need_kw = np.bincount(block_of_step, left_kw - (undrawn_kw + fed_kw).sum(axis=1)) / steps_in_block
        ranks[:, unit] = (2 * need_kw.argsort(kind="stable").argsort() + 1) / len(need_kw) - 1
        left_kw = left_kw - generator.max_kw * ~tables.duties["must_off"][:, unit]
    return ranks


def _within_reach(genes: Floats, reach: Floats) -> Floats:
    """Only the genes within `reach` of their limits count, so that a search can set them all aside at once."""
    reach = np.maximum(reach, 1e-9)
    return np.asarray(np.sign(genes) * np.maximum(np.abs(genes) - 1 + reach, 0) / reach * (reach > 1e-9))


def _needs_lean(problem: Problem, tables: Tables) -> Flags:
    """A ramp or an emission cap ties a generator's output in one step to other steps."""
    slowest_kw = np.minimum(tables.duties["up_kw"], tables.duties["down_kw"]).min(axis=0)
    return np.asarray((slowest_kw < tables.generators["max_kw"] - 1e-3) | bool(problem.emission_caps))


def _worth_levels(tables: Tables, columns: Columns, unit: int) -> Floats:
    """Worths that spread evenly over those at which the battery starts or stops trading with some source."""
    battery, source = tables.batteries[unit], tables.sources[0, columns.batteries.start + unit]
    last_resort = np.take_along_axis(tables.sources["last_resort"], tables.offers["source"], axis=1)
    prices = np.union1d(tables.offers["price"][~last_resort], [0.0])
    to_sell = (prices - source["feed_price"]) * battery["discharge_efficiency"]
    to_buy = (prices - source["draw_price"]) / battery["charge_efficiency"]
    turning = np.union1d(to_sell, to_buy)
    margin = 0.05 * np.ptp(turning) or 1e-3
    padded = np.concatenate(([turning[0] - margin], turning, [turning[-1] + margin]))
    return np.asarray(np.quantile(padded, np.linspace(0, 1, WORTH_LEVELS)))
