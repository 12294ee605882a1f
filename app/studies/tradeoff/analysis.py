"""The trade-off study: which of its parts a site allows, and their results side by side."""

from collections.abc import Callable, Iterator
from functools import partial

from app.model.assets.units import Battery, Wear
from app.model.base import GASES, Gas
from app.model.errors import Fault, InputError
from app.model.series import Series
from app.model.site import Site
from app.planning.setup import make_problem
from app.studies.cases import caveat_warnings, caveats
from app.studies.options import option_fault
from app.studies.parallel import Analysis, Workers
from app.studies.results import Document, in_unit, table
from app.studies.tradeoff.fronts import Baseline, PartFindings, emissions_front, life_front
from app.studies.tradeoff.options import TradeoffOptions, TradeoffPart
from app.studies.tradeoff.sizing import size_sweep

_ASSUMED_PRICE_PER_KWH = 400.0
_Parts = dict[TradeoffPart, Callable[[Workers, float], PartFindings]]
"""Each takes the workers, and the share of the study that is done when it ends."""


def _run(site: Site, parts: _Parts, warnings: list[str], workers: Workers) -> Document:
    found = {name: part(workers, count / len(parts)) for count, (name, part) in enumerate(parts.items(), 1)}
    money = site.currency
    against = {"emissions": "Emissions (kg)", "battery-life": "Life (years)"}
    against["battery-size"] = in_unit("A year, with capital", money)
    rows = [
        [setting, cost, *(value if column == name else None for column in found)]
        for name, findings in found.items()
        for setting, cost, value in findings.rows
    ]
    plans = [plan for findings in found.values() for plan in findings.plans]
    return {
        **{name.replace("-", "_"): findings.points for name, findings in found.items()},
        "title": "Trade-offs",
        "warnings": [*warnings, *caveat_warnings([caveats(site, plan) for plan in plans])],
        "summary": [figure for findings in found.values() for figure in findings.summary],
        "table": table(["Setting", in_unit("Cost", money), *(against[name] for name in found)], rows),
        "charts": [findings.chart for findings in found.values()],
    }


def prepare(site: Site, series: Series, options: TradeoffOptions) -> Analysis:
    make_problem(site, series)  # refuses a series that cannot be planned
    gases = [gas for gas in GASES if any(source.emissions_kg_per_kwh.get(gas) for source in site.emitters)]
    if faults := list(_option_faults(site, gases, options)):
        raise InputError(faults)
    base, warnings = Baseline(site, series, options), list[str]()
    wanted = options.parts or ("emissions", "battery-life", "battery-size")
    parts: _Parts = {}
    if gases and "emissions" in wanted:
        parts["emissions"] = partial(emissions_front, base, options.gas or gases[0])
    battery = max(site.batteries, key=lambda own: (own.id == options.battery, own.capacity_kwh), default=None)
    if battery and "battery-life" in wanted:
        parts["battery-life"] = partial(life_front, base, battery, _wear(battery, options, warnings))
    if battery and "battery-size" in wanted:
        parts["battery-size"] = partial(size_sweep, base, battery, _price_per_kwh(battery, options, warnings))
        if site.grid and site.grid.tariff.has_tiers:
            warnings.append("A year's cost has only the energy tiers that the series reaches. Give a whole month.")
    return partial(_run, site, parts, warnings)


def _option_faults(site: Site, gases: list[Gas], options: TradeoffOptions) -> Iterator[Fault]:
    if not gases and not site.batteries:
        yield Fault("site", "has neither a battery nor any emissions_kg_per_kwh, so there is nothing to trade off")
    if options.gas and options.gas not in gases:
        yield option_fault(f"nothing on the site emits {options.gas}", "gas")
    if options.battery and options.battery not in (battery.id for battery in site.batteries):
        yield option_fault(f"the site has no battery {options.battery!r}", "battery")
    for index, part in enumerate(options.parts or ()):
        if not (gases if part == "emissions" else site.batteries):
            needed = "emissions_kg_per_kwh" if part == "emissions" else "a battery"
            yield option_fault(f"{part} needs a site with {needed}", "parts", index)


def _wear(battery: Battery, options: TradeoffOptions, warnings: list[str]) -> Wear:
    if battery.wear is None and options.cycle_life is None:
        warnings.append(f"{battery.id} has no wear settings, so it is taken to be lead-acid. Set cycle_life.")
    return battery.wear or Wear(cycle_life=options.cycle_life or "lead-acid")


def _price_per_kwh(battery: Battery, options: TradeoffOptions, warnings: list[str]) -> float:
    if options.capital_cost_per_kwh is not None:
        return options.capital_cost_per_kwh
    if battery.wear and battery.wear.replacement_cost:
        return battery.wear.replacement_cost / battery.capacity_kwh
    warnings.append(f"A battery is assumed to cost {_ASSUMED_PRICE_PER_KWH:g} a kWh. Set capital_cost_per_kwh.")
    return _ASSUMED_PRICE_PER_KWH
