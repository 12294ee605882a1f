"""The variables that a search moves, and the requests that they stand for.

Time is cut into blocks. Each block has an on/off bit for each unit, a value of stored energy and a throttle for each
store, a shift for each flexible load, and a veto on the starts that repair would make. A unit whose output the merit
order alone cannot decide also has a bias. A few genes shared by all blocks move them together, since a search that
must set every block alone stalls far from the optimum.
"""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from app.model.series import Flags, Floats, Ints
from app.planning.primitives import SLACK_MINUTES, CommittedUnit, Primitives, Store
from app.planning.searches.records import Requests, Tables
from app.planning.searches.tables import SourceColumns, full_output_price
from app.search.task import Space

Scalar = TypeVar("Scalar", bound=np.generic)

BLOCK_MINUTES = 30
FEWEST_BLOCKS = 24
MOST_BLOCKS = 168
VALUE_LEVELS = 33
NARROWEST_BAND = 0.15
SHIFT_OVERREACH = 1.5
"""Shifts are clipped, so that their limits, where the best ones lie, are not single points."""


class Genes:
    def __init__(self, primitives: Primitives, columns: SourceColumns, tables: Tables) -> None:
        self._primitives, self._columns, self._tables = primitives, columns, tables
        self._block_of_step = _blocks(primitives)
        stores, blocks = primitives.stores, self._block_of_step[-1] + 1
        self._switchable = np.flatnonzero(~(tables.unit_steps["must_on"] | tables.unit_steps["must_off"]).all(axis=0))
        self._need_ranks = _need_ranks(primitives, columns, tables, self._block_of_step)[:, self._switchable]
        # A ramp or an emission cap ties a unit's output in one step to other steps.
        self._biased = [at for at, unit in enumerate(columns.units) if unit.is_ramp_limited or primitives.energy_caps]
        self._shifting = [index for index, demand in enumerate(primitives.demands) if demand.shift_totals]
        self._wearing = [index for index, store in enumerate(stores) if store.wears]
        self._peaks = [
            (at, peak.steps, peak.reached_kw)
            for at, tie in enumerate(primitives.ties, len(columns.units))
            for peak in tie.peaks
        ]
        self._value_levels = [_value_levels(tables, store) for store in stores]
        self._shapes = {
            "running": (blocks, len(self._switchable)),
            "threshold": (1, len(self._switchable)),
            "band": (1, len(self._switchable)),
            "veto_reach": (1, min(len(self._switchable), 1)),
            "veto": (blocks, min(len(self._switchable), 1)),
            "bias_reach": (1, len(self._biased)),
            "bias": (blocks, len(self._biased)),
            "base_value": (1, len(stores)),
            "value": (blocks, len(stores)),
            "throttle": (blocks, len(stores)),
            "keep": (1, len(self._wearing)),
            "shift": (blocks, len(self._shifting)),
            "peak": (len(self._peaks), 1),
        }
        self._ends = np.cumsum([rows * assets for rows, assets in self._shapes.values()])
        binary = np.arange(self._ends[-1]) < self._ends[0]
        self.space = Space(np.where(binary, 0, -1), np.ones(len(binary)), binary)

    def requests(self, candidates: Floats) -> Requests:
        parts = zip(self._shapes.items(), np.split(candidates, self._ends[:-1], axis=1), strict=True)
        genes = {name: part.reshape(len(candidates), *shape) for (name, shape), part in parts}
        running = np.repeat(self._tables.unit_steps["must_on"][None], len(candidates), axis=0)
        by_block = self._requested(genes["running"], genes["threshold"], genes["band"])
        running[:, :, self._switchable] |= self._by_step(by_block)
        return Requests(
            running,
            self._by_step(np.count_nonzero(_within_reach(genes["veto"], genes["veto_reach"]) > 0, axis=2) == 0),
            *self._power_bands(running, _within_reach(genes["bias"], genes["bias_reach"]), genes["peak"]),
            stored_value=self._by_step(self._stored_values(genes["base_value"], genes["value"])),
            power_share=self._by_step(1 - np.maximum(genes["throttle"], 0)),
            keep_kwh=self._kept_kwh(genes["keep"]),
            load_kw=self._loads_kw(genes["shift"]),
        )

    def _by_step(self, by_block: NDArray[Scalar]) -> NDArray[Scalar]:
        return np.ascontiguousarray(by_block.take(self._block_of_step, axis=1))

    def _requested(self, bits: Floats, threshold: Floats, band: Floats) -> Flags:
        """A unit runs where net demand ranks above a threshold. Within a band around that, its bits decide."""
        return self._need_ranks + (NARROWEST_BAND + 2 * band**2) * (2 * bits - 1) > (1 + NARROWEST_BAND) * threshold

    def _power_bands(self, running: Flags, bias: Floats, peak: Floats) -> tuple[Floats, Floats]:
        """A bias lifts a unit's floor or lowers its ceiling. The tie's ceiling is the requested billing peak."""
        primitives, units = self._primitives, self._columns.units
        shape = (len(running), primitives.steps, len(units) + len(primitives.ties))
        floor_kw, ceiling_kw = np.full(shape, -np.inf), np.full(shape, np.inf)
        bias = self._by_step(bias)
        for index, at in enumerate(self._biased):
            bias_kw = bias[:, :, index] * (units[at].high_kw - units[at].low_kw)
            floor_kw[:, :, at] = units[at].low_kw + bias_kw
            stoppable_kw = _toward_stops_kw(units[at], running[:, :, at])
            ceiling_kw[:, :, at] = np.minimum(units[at].high_kw + bias_kw, stoppable_kw)
        for index, (at, steps, reached_kw) in enumerate(self._peaks):
            charging_kw = -sum(store.low_kw.min() for store in primitives.stores)
            most_kw = min(self._columns.sources[at].high_kw.max(), 2 * primitives.demand_kw.max() + charging_kw)
            peak_kw = reached_kw + (peak[:, index] + 1) / 2 * max(most_kw - reached_kw, 0)
            ceiling_kw[:, steps, at] = np.minimum(ceiling_kw[:, steps, at], peak_kw)
        return floor_kw, ceiling_kw

    def _stored_values(self, base: Floats, departure: Floats) -> Floats:
        """Stored energy's value changes little over a plan, so each block's is a departure from a shared one."""
        place = base + 2 * departure**2 * departure
        for unit, levels in enumerate(self._value_levels):
            place[:, :, unit] = np.interp(place[:, :, unit], np.linspace(-1, 1, len(levels)), levels)
        return place

    def _kept_kwh(self, keep: Floats) -> Floats:
        """Where depth costs life, the charge that a store is not to go below."""
        stores = self._tables.stores[self._wearing]
        kept_kwh = np.zeros((len(keep), self._primitives.steps, len(self._tables.stores)))
        above_floor_kwh = keep * (stores["top_kwh"] - stores["floor_kwh"])
        kept_kwh[:, :, self._wearing] = np.where(keep > 0, stores["floor_kwh"] + above_floor_kwh, 0)
        return kept_kwh

    def _loads_kw(self, shift: Floats) -> Floats:
        """Each day's shifts are made to balance by moving all toward one limit, each in proportion to its reach."""
        demands, hours = self._primitives.demands, self._primitives.hours
        load_kw = np.repeat(-self._primitives.by_step([demand.low_kw for demand in demands])[None], len(shift), axis=0)
        shares = self._by_step(np.clip(SHIFT_OVERREACH * shift, -1, 1))
        for gene, index in enumerate(self._shifting):
            for first, stop, owed_kwh in demands[index].shift_totals:
                day = slice(first, stop)
                most_kw, share = demands[index].shift_range_kw[day], shares[:, day, gene]
                missing_kwh = owed_kwh - (share * most_kw * hours[day]).sum(axis=1, keepdims=True)
                reach = np.sign(missing_kwh) - share
                reach_kwh = (reach * most_kw * hours[day]).sum(axis=1, keepdims=True)
                load_kw[:, day, index] += most_kw * (share + reach * missing_kwh / np.where(reach_kwh, reach_kwh, 1))
        return load_kw


def _blocks(primitives: Primitives) -> Ints:
    """Each step's block: half an hour, but shorter in a short plan and longer in a long one."""
    horizon_minutes = 60 * primitives.hours.sum()
    minutes = np.clip(BLOCK_MINUTES, horizon_minutes / MOST_BLOCKS, horizon_minutes / FEWEST_BLOCKS)
    return np.unique((primitives.elapsed_minutes + SLACK_MINUTES) // minutes, return_inverse=True)[1]


def _need_ranks(primitives: Primitives, columns: SourceColumns, tables: Tables, block_of_step: Ints) -> Floats:
    """For each unit, the blocks ranked from -1 to 1 by the demand that cheaper sources leave over."""
    sources, steps_in_block = tables.sources[:, columns.flows], np.bincount(block_of_step)
    ranks = np.empty((len(steps_in_block), len(columns.units)))
    left_kw = primitives.demand_kw - sources["low_kw"].sum(axis=1)
    for at, unit in enumerate(columns.units):
        price = full_output_price(unit)
        undrawn_kw = np.maximum(-sources["low_kw"], 0) * (sources["draw_price"] < price)
        fed_kw = (sources["high_kw"] - np.maximum(sources["low_kw"], 0)) * (sources["feed_price"] < price)
        need_kw = np.bincount(block_of_step, left_kw - (undrawn_kw + fed_kw).sum(axis=1)) / steps_in_block
        ranks[:, at] = (2 * need_kw.argsort(kind="stable").argsort() + 1) / len(need_kw) - 1
        left_kw = left_kw - unit.high_kw * ~unit.must_off
    return ranks


def _within_reach(genes: Floats, reach: Floats) -> Floats:
    """Only the genes within `reach` of their limits count, so that a search can set them all aside at once."""
    reach = np.maximum(reach, 1e-9)
    return np.asarray(np.sign(genes) * np.maximum(np.abs(genes) - 1 + reach, 0) / reach * (reach > 1e-9))


def _toward_stops_kw(unit: CommittedUnit, requested: Flags) -> Floats:
    """The most output from which a unit can still ramp down to its next requested stop."""
    down_kw = np.minimum(unit.ramp_down_kw, unit.most_kw)
    fallen_kw, last_kw = np.cumsum(down_kw), np.full(requested.shape, np.inf)
    last_kw[:, :-1] = np.where(requested[:, 1:], np.inf, np.maximum(unit.low_kw, down_kw)[1:] + fallen_kw[:-1])
    return np.asarray(np.minimum.accumulate(last_kw[:, ::-1], axis=1)[:, ::-1] - fallen_kw)


def _value_levels(tables: Tables, store: Store) -> Floats:
    """Candidate values of stored energy, spread evenly over the store's break-even prices with the other sources."""
    last_resort = np.take_along_axis(tables.sources["last_resort"], tables.offers["source"], axis=1)
    prices = np.union1d(tables.offers["price"][~last_resort], [0.0])
    to_sell = (prices - (store.feed_price[0] + store.emission_price)) * store.conversion.power_kw(-1.0, 1.0)
    to_buy = (prices - store.draw_price[0]) / store.conversion.gain_kwh(-1.0, 1.0)
    turning = np.union1d(to_sell, to_buy)
    margin = 0.05 * np.ptp(turning) or 1e-3
    padded = np.concatenate(([turning[0] - margin], turning, [turning[-1] + margin]))
    return np.asarray(np.quantile(padded, np.linspace(0, 1, VALUE_LEVELS)))
