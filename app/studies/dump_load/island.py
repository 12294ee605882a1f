"""The island under study, the range of the decisions, and the checks on both."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.model.assets.renewables import Renewable
from app.model.assets.units import Unit
from app.model.errors import Fault, InputError
from app.model.series import Series
from app.model.site import Site
from app.physics.flow.layout import Layout
from app.planning.setup import make_problem
from app.studies.cases import hour_edges_s
from app.studies.dump_load.options import DumpLoadOptions
from app.studies.options import option_fault

MAX_DRAWN_VALUES = 20_000_000
MAX_VOLTAGES_A_DECISION = 2_000_000


@dataclass(frozen=True, eq=False)
class Island:
    site: Site
    inputs: Series
    options: DumpLoadOptions
    buses: tuple[str, ...]
    max_kw: float
    max_kvar: float
    hz_per_kw_range: tuple[float, float]

    def pu_per_kvar(self, hz_per_kw: float) -> float:
        return self.options.voltage_to_frequency_droop * hz_per_kw / self.site.frequency_hz


def droop_units(site: Site) -> list[Unit]:
    return [unit for unit in site.units if unit.grid_forming]


def turbines(site: Site) -> list[Renewable]:
    return [source for source in site.renewables if source.has_wind_curve and source.kind != "solar"]


def describe_island(site: Site, series: Series, options: DumpLoadOptions) -> Island:
    """Raises InputError with all that does not fit."""
    if site.network is None or not droop_units(site):
        raise InputError.at("site", "the dump-load study needs a network and a grid-forming unit")
    drawn = turbines(site) if options.wind_speed else []  # a turbine whose speed is drawn needs no forecast
    series = series.with_values({source.points.available_kw: np.zeros(len(series)) for source in drawn})
    inputs = make_problem(site, series).inputs
    inputs = inputs.resample(hour_edges_s(inputs))
    layout = Layout(site)
    ac_buses = [bus for bus, is_dc in zip(layout.circuit.bus_ids, layout.circuit.is_dc, strict=True) if not is_dc]
    stiffest, softest = _allowed_gains(site)
    low = options.min_hz_per_kw or min(stiffest, options.max_hz_per_kw or np.inf)
    high = options.max_hz_per_kw or max(softest, low)
    if faults := [*_option_faults(site, ac_buses, options), *_size_faults(layout, len(inputs), options)]:
        raise InputError(faults)
    peak_kw = float(sum((inputs[load.points.demand_kw] for load in site.loads), np.zeros(1)).max())
    max_kw = options.max_kw or sum(source.rated_kw for source in site.renewables) or peak_kw / 2
    max_kvar = max_kw if options.max_kvar is None else options.max_kvar
    # The search takes neighbouring numbers for similar buses, and the file lists buses along their feeders.
    buses = tuple(bus for bus in site.network.bus_ids if bus in (options.buses or ac_buses))
    return Island(site, inputs, options, buses, max_kw, max_kvar, (low, high))


def _allowed_gains(site: Site) -> tuple[float, float]:
    units = droop_units(site)
    return (
        max(unit.min_droop * site.frequency_hz / unit.rating_kw for unit in units),
        min(unit.max_droop * site.frequency_hz / unit.rating_kw for unit in units),
    )


def _option_faults(site: Site, ac_buses: list[str], options: DumpLoadOptions) -> Iterator[Fault]:
    for index, bus in enumerate(options.buses or ()):
        if bus not in ac_buses:
            yield option_fault(f"the network has no AC bus {bus!r}", "buses", index)
    if options.decision and options.decision.bus not in (None, *ac_buses):
        yield option_fault(f"the network has no AC bus {options.decision.bus!r}", "decision", "bus")
    if options.wind_speed and not turbines(site):
        yield option_fault("no renewable has a wind curve, or cut_in_m_s and rated_m_s", "wind_speed")


def _size_faults(layout: Layout, steps: int, options: DumpLoadOptions) -> Iterator[Fault]:
    site = layout.site
    columns = sum(len(load.spread) or 1 for load in site.loads) + len(site.renewables) * steps
    if options.scenarios * columns > MAX_DRAWN_VALUES:
        yield option_fault(f"at most {MAX_DRAWN_VALUES // columns} fit with this site and series", "scenarios")
    if (voltages := layout.circuit.bus_count * steps) * options.keep > MAX_VOLTAGES_A_DECISION:
        most = MAX_VOLTAGES_A_DECISION // voltages
        yield option_fault(f"at most {most} fit with this network over {steps} hours", "keep")
