"""The strategies, no storage and perfect foresight on one scenario, all costed by the plant's own accounts."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import Field

from app.formats.documents.document import load_model
from app.model.base import NonNegative, Part, Positive
from app.model.site import Site
from app.studies.parallel import Progress
from app.studies.results import Document, chart, figure, in_unit, table, trace
from app.studies.tradeoff.sizing import forms_a_grid
from sim.commands import rivals
from sim.commands.options import varied
from sim.commands.side_by_side import side_by_side
from sim.plant.accounts import deferred_prices_per_kwh, stored_values_per_kwh
from sim.plant.conditions import Scenario, load_scenario
from sim.plant.simulation import samples_per_step
from sim.plant.truth import AS_FILED, PlantFile, load_plant_file

FORESIGHT = "perfect-foresight"
NO_STORAGE = "no-storage"
_PLANNERS = ("split-horizon", "day-ahead")
_RULES_ALWAYS_GIVEN = ("load-following", "cycle-charging")
"""Programs read these from `runs`, whether or not they suit the site."""
_FORESIGHT_GAP = 1e-3
"""A saving below this share of the cost is within the foresight plan's own tolerance."""
_NEGLIGIBLE_SHARE = 0.01


class CompareOptions(Part):
    forecast: Path | None = None
    """Relative to the options file."""
    plant: Path | None = None
    """A plant file, also relative to the options file."""
    sample_seconds: int | None = None
    solver: str | None = None
    start: str | None = Field(default=None, alias="from")
    hours: Positive | None = None
    stored_value_per_kwh: NonNegative | None = None
    """What a kWh gained by a battery over the run is worth; by default, the fuel or imports that it would save."""


def read_options(path: Path | None, **given: object) -> CompareOptions:
    """The file's options, under those given on the command line."""
    options = CompareOptions() if path is None else load_model(CompareOptions, path)
    if path:
        files = {"forecast": options.forecast, "plant": options.plant}
        options = options.model_copy(update={name: path.parent / file for name, file in files.items() if file})
    return options.model_copy(update={name: value for name, value in given.items() if value is not None})


def run_comparison(
    site: Site, actual: Path, options: CompareOptions, progress: Progress, workers: int | None = None
) -> Document:
    scenario = load_scenario(site, actual, options.forecast, options.start, options.hours)
    truth = load_plant_file(options.plant, site) if options.plant else AS_FILED
    samples_per_step(site, options.sample_seconds)  # refused before any run is started
    true_site = truth.true_site(site)
    values = stored_values_per_kwh(true_site, scenario.conditions)
    if options.stored_value_per_kwh is not None:
        values = dict.fromkeys(values, options.stored_value_per_kwh)
    runs = _runs(site, scenario, options, truth, values, progress, workers)
    prices = deferred_prices_per_kwh(true_site, scenario.conditions)
    for run in runs.values():
        run["corrected_cost"] = rivals.corrected_cost(true_site, run, values) + rivals.deferred_cost(run, *prices)
    needs_storage = _why_storage_is_needed(site, runs)
    _add_shares(runs, None if needs_storage else runs.get(NO_STORAGE))
    return _document(site, runs, values, needs_storage)


def _runs(
    site: Site,
    scenario: Scenario,
    options: CompareOptions,
    truth: PlantFile,
    values_per_kwh: Mapping[str, float],
    progress: Progress,
    workers: int | None,
) -> dict[str, Document]:
    strategies = (*_PLANNERS, *_RULES_ALWAYS_GIVEN, *rivals.suitable_rules(site))
    run_as = {strategy: rivals.runs_as(strategy, site, scenario) for strategy in strategies}
    # Foresight goes first, since it alone may refuse the series.
    tasks = {FORESIGHT: partial(rivals.run_foresight, truth.true_site(site), scenario, values_per_kwh)}

    def live(its_site: Site, its_scenario: Scenario, strategy: str) -> "partial[Document]":
        controlled = varied(rivals.under_control(its_site, strategy), solver=options.solver)
        run = partial(rivals.run_live, controlled, its_scenario)
        if options.plant is None and options.sample_seconds is None:
            return run
        return partial(run, truth=rivals.truth_for(its_site, truth), sample_seconds=options.sample_seconds)

    for strategy in dict.fromkeys(run_as.values()):
        tasks[strategy] = live(site, scenario, strategy)
    bare, its_scenario = rivals.without_storage(site, scenario)
    if site.batteries and forms_a_grid(bare):
        tasks[NO_STORAGE] = live(bare, its_scenario, rivals.DEFAULT_STRATEGY)
    done = dict(zip(tasks, side_by_side(list(tasks.values()), workers, progress), strict=True))
    runs = {strategy: done[same] | {"strategy": strategy} for strategy, same in run_as.items()}
    return runs | {name: done[name] for name in (NO_STORAGE, FORESIGHT) if name in done}


def _why_storage_is_needed(site: Site, runs: Mapping[str, Document]) -> str | None:
    """A share of a cost that is made of lost load, or of a plant that could not run, would say nothing."""
    if not site.batteries:
        return None
    if NO_STORAGE not in runs:
        return "nothing else can form its grid"
    bare, whole = runs[NO_STORAGE], runs[rivals.DEFAULT_STRATEGY]
    bare_shedding, shedding = (run["cost_breakdown"].get("shedding", 0.0) for run in (bare, whole))
    if bare_shedding - shedding > _NEGLIGIBLE_SHARE * abs(bare["cost"]):
        return f"it would lose {bare['unserved_kwh']:,.1f} kWh of load"
    if bare["surplus_kwh"] - whole["surplus_kwh"] > _NEGLIGIBLE_SHARE * bare["served_kwh"]:
        return f"it would make {bare['surplus_kwh']:,.1f} kWh that nothing can take"
    return None


def _add_shares(runs: Mapping[str, Document], no_storage: Document | None) -> None:
    best = runs[FORESIGHT]["corrected_cost"]
    bare = no_storage["corrected_cost"] if no_storage else best
    saves = bare - best > max(_FORESIGHT_GAP * abs(bare), 1e-6)
    for run in runs.values():
        run["over_foresight"] = (run["corrected_cost"] - best) / abs(best) if best else None
        run["share_of_saving"] = (bare - run["corrected_cost"]) / (bare - best) if saves else None


def _percent(share: float | None) -> float | None:
    return None if share is None else 100 * share


def _document(
    site: Site, runs: Mapping[str, Document], values_per_kwh: Mapping[str, float], needs_storage: str | None
) -> Document:
    strategies = [*_PLANNERS, *rivals.suitable_rules(site)]
    shown = {name: run for name, run in runs.items() if name in (*strategies, NO_STORAGE, FORESIGHT)}
    # The price of the load that a site loses without its storage would dwarf the other bars.
    bars = {name: run["corrected_cost"] for name, run in shown.items() if not (needs_storage and name == NO_STORAGE)}
    corrected = in_unit("Corrected cost", site.currency)
    costs = trace(corrected, "bars", bars, bars.values())
    warnings = _warnings(shown)
    warnings += [
        f"{name} leaves deferrable loads {kwh:,.1f} kWh short of their deadlines. Its corrected cost pays for that "
        "energy at the dearest price, but for no peak that it would have made."
        for name, run in shown.items()
        if (kwh := rivals.missed_kwh(run))
    ]
    if needs_storage:
        warnings.append(f"The site cannot run without its storage: {needs_storage}. No shares of a saving are given.")
    return {
        "kind": "compare",
        "title": "Strategies compared",
        "site": site.id,
        "currency": site.currency,
        "stored_value_per_kwh": dict(values_per_kwh),
        "runs": runs,
        "summary": _summary(site, runs, strategies),
        "table": _table(site, shown),
        "charts": [chart("Cost, corrected for the end charge", "Strategy", corrected, costs)],
        "warnings": warnings,
    }


def _summary(site: Site, runs: Mapping[str, Document], strategies: Sequence[str]) -> list[Document]:
    """A strategy cannot be the cheapest by missing deadlines that another meets."""
    most_kwh = (1 + _NEGLIGIBLE_SHARE) * min(rivals.missed_kwh(runs[strategy]) for strategy in strategies)
    strategies = [strategy for strategy in strategies if rivals.missed_kwh(runs[strategy]) <= most_kwh]
    cheapest = min(strategies, key=lambda strategy: runs[strategy]["corrected_cost"])
    run = runs[cheapest]
    summary = [
        figure("Cheapest strategy", cheapest),
        figure("Its cost, corrected for the end charge", run["corrected_cost"], site.currency),
        figure("Over perfect foresight", _percent(run["over_foresight"]), "%"),
    ]
    if run["share_of_saving"] is not None:
        summary.append(figure("Its share of what storage could save", _percent(run["share_of_saving"]), "%"))
    return summary


def _table(site: Site, runs: Mapping[str, Document]) -> Document:
    columns: dict[str, Callable[[Document], Any]] = {
        in_unit("Cost", site.currency): lambda run: run["cost"],
        in_unit("Corrected cost", site.currency): lambda run: run["corrected_cost"],
        "Over foresight (%)": lambda run: _percent(run["over_foresight"]),
        "CO2 (kg)": lambda run: run["emissions_kg"]["co2"],
        "Starts": lambda run: run["starts"],
        "Reserve (kW)": lambda run: run["mean_reserve_kw"],
        "Load lost (kWh)": lambda run: run["unserved_kwh"],
        **({"Missed by deadlines (kWh)": rivals.missed_kwh} if site.deferrable_loads else {}),
        "Share of saving (%)": lambda run: _percent(run["share_of_saving"]),
    }
    return table(["Strategy", *columns], ([name, *(f(run) for f in columns.values())] for name, run in runs.items()))


def _warnings(runs: Mapping[str, Document]) -> list[str]:
    """Each once. One that only some of the live runs have names them."""
    live = {name: run["warnings"] for name, run in runs.items() if name != FORESIGHT}
    found = []
    for warning in dict.fromkeys(warning for warnings in live.values() for warning in warnings):
        names = [name for name, warnings in live.items() if warning in warnings]
        found.append(warning if len(names) == len(live) else f"{', '.join(names)}: {warning}")
    return [*found, *runs[FORESIGHT]["warnings"]]
