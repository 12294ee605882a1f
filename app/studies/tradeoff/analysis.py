"""The trade-off study: which of its parts a site allows, and their results side by side."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from typing import get_args

from app.model.assets.units import Battery, Wear
from app.model.base import GASES, Gas
from app.model.errors import Fault, InputError
from app.model.series import Series
from app.model.site import Site
from app.planning.setup import make_problem
from app.studies.cases import caveat_warnings, caveats
from app.studies.history import PlantHistory
from app.studies.options import option_fault
from app.studies.parallel import Analysis, Workers
from app.studies.results import Document, in_unit, table
from app.studies.tradeoff.fronts import Baseline, PartFindings, emissions_front, life_front
from app.studies.tradeoff.options import TradeoffOptions, TradeoffPart
from app.studies.tradeoff.size_findings import size_findings
from app.studies.tradeoff.sizing import lay_out_sweep, plan_sizes

_Parts = dict[TradeoffPart, Callable[[Workers, float], PartFindings]]
"""Each takes the workers, and the share of the study that is done when it ends."""


def _run(site: Site, title: str, parts: _Parts, warnings: list[str], workers: Workers) -> Document:
    found = {name: part(workers, count / len(parts)) for count, (name, part) in enumerate(parts.items(), 1)}
    columns = [column for findings in found.values() for column in findings.columns]
    rows = [
        [setting, cost, *map(dict(zip(findings.columns, values, strict=True)).get, columns)]
        for findings in found.values()
        for setting, cost, *values in findings.rows
    ]
    warnings = [*warnings, *(text for findings in found.values() for text in findings.warnings)]
    plans = [plan for findings in found.values() for plan in findings.plans]
    return {
        **{name.replace("-", "_"): findings.points for name, findings in found.items()},
        "title": title,
        "warnings": [*warnings, *caveat_warnings([caveats(site, plan) for plan in plans])],
        "summary": [figure for findings in found.values() for figure in findings.summary],
        "table": table(["Setting", in_unit("Cost", site.currency), *columns], rows),
        "charts": [chart for findings in found.values() for chart in findings.charts],
    }


def prepare(site: Site, series: Series, options: TradeoffOptions) -> Analysis:
    gases = [gas for gas in GASES if any(source.emissions_kg_per_kwh.get(gas) for source in site.emitters)]
    if faults := list(_option_faults(site, gases, options)):
        raise InputError(faults)
    base, warnings = Baseline(site, series, options), list[str]()
    wanted = options.parts or (("battery-size",) if options.is_sizing else get_args(TradeoffPart))
    if not options.replay or set(wanted) != {"battery-size"}:
        if isinstance(series, PlantHistory):
            raise InputError([option_fault("on the stored history, only battery-size runs; send a series", "parts")])
        make_problem(site, series)  # refuses a series that cannot be planned
    parts: _Parts = {}
    if gases and "emissions" in wanted:
        parts["emissions"] = partial(emissions_front, base, options.gas or gases[0])
    battery = max(site.batteries, key=lambda own: (own.id == options.battery, own.capacity_kwh), default=None)
    if battery and "battery-life" in wanted:
        parts["battery-life"] = partial(life_front, base, battery, _wear(battery, options, warnings))
    if (battery or options.solar_sizes_kw) and "battery-size" in wanted:
        sweep = lay_out_sweep(base, battery, warnings)
        # The replays live with the plant that they run on, which `app` does not import.
        trials = import_module("sim.sizing.replays").prepare(sweep) if options.replay else partial(plan_sizes, sweep)
        parts["battery-size"] = partial(size_findings, sweep, trials)
        if site.grid and site.grid.tariff.has_tiers:
            warnings.append("A year's cost has only the energy tiers that the series reaches. Give a whole month.")
    title = "Trade-offs, with sizes by closed-loop replay" if options.replay else "Trade-offs"
    return partial(_run, site, title, parts, warnings)


def _option_faults(site: Site, gases: list[Gas], options: TradeoffOptions) -> Iterator[Fault]:
    sized = site.batteries or options.solar_sizes_kw
    if options.replay and not sized:
        yield option_fault("needs a site with a battery, or solar_sizes_kw", "replay")
    elif not gases and not sized:
        yield Fault("site", "has neither a battery nor any emissions_kg_per_kwh, so there is nothing to trade off")
    if options.gas and options.gas not in gases:
        yield option_fault(f"nothing on the site emits {options.gas}", "gas")
    if options.battery and options.battery not in (battery.id for battery in site.batteries):
        yield option_fault(f"the site has no battery {options.battery!r}", "battery")
    for index, part in enumerate(options.parts or ()):
        if not {"emissions": gases, "battery-life": site.batteries, "battery-size": sized}[part]:
            needed = "emissions_kg_per_kwh" if part == "emissions" else "a battery"
            yield option_fault(f"{part} needs a site with {needed}", "parts", index)


def _wear(battery: Battery, options: TradeoffOptions, warnings: list[str]) -> Wear:
    if battery.wear is None and options.cycle_life is None:
        warnings.append(f"{battery.id} has no wear settings, so it is taken to be lead-acid. Set cycle_life.")
    return battery.wear or Wear(cycle_life=options.cycle_life or "lead-acid")
