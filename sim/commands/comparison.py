"""The four strategies and perfect foresight on one scenario, all costed by the plant's own accounts."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import Field

from app.formats.documents.document import load_model
from app.model.base import NonNegative, Part, Positive
from app.model.settings import STRATEGIES
from app.model.site import Site
from app.studies.cases import perfect_foresight
from app.studies.results import Document, chart, figure, in_unit, table, trace
from sim.commands.options import service_at, varied
from sim.plant.accounts import account, stored_values_per_kwh
from sim.plant.client import SiteClient
from sim.plant.conditions import load_scenario
from sim.plant.simulation import simulate

FORESIGHT = "perfect-foresight"


class CompareOptions(Part):
    forecast: Path | None = None
    """Relative to the options file."""
    solver: str | None = None
    start: str | None = Field(default=None, alias="from")
    hours: Positive | None = None
    stored_value_per_kwh: NonNegative | None = None
    """What a kWh gained by a battery over the run is worth; by default, the fuel or imports that it would save."""


def read_options(path: Path | None, **given: object) -> CompareOptions:
    """The file's options, under those given on the command line."""
    options = CompareOptions() if path is None else load_model(CompareOptions, path)
    if path and options.forecast:
        options = options.model_copy(update={"forecast": path.parent / options.forecast})
    return options.model_copy(update={name: value for name, value in given.items() if value is not None})


def run_comparison(site: Site, actual: Path, options: CompareOptions, progress: Callable[[float], None]) -> Document:
    sites = {strategy: varied(site, strategy, strategy, options.solver) for strategy in STRATEGIES}
    scenario = load_scenario(site, actual, options.forecast, options.start, options.hours)
    runs: dict[str, Document] = {}

    def advance(done: int, share: float) -> None:
        progress((done + share) / (len(sites) + 1))

    with service_at() as http:
        for strategy, its_site in sites.items():
            runs[strategy] = simulate(
                its_site, scenario, SiteClient(http, its_site), partial(advance, len(runs))
            ).totals()
            del runs[strategy]["site"]
    values = stored_values_per_kwh(site, scenario.conditions)
    if options.stored_value_per_kwh is not None:
        values = dict.fromkeys(values, options.stored_value_per_kwh)
    plan = perfect_foresight(site, scenario.actual, values)
    warnings = [f"Perfect foresight: {warning}" for warning in plan.warnings]
    runs[FORESIGHT] = account(site, plan.series) | {"warnings": warnings}
    _correct_costs(site, runs, values)
    return _document(site, runs, values)


def _correct_costs(site: Site, runs: Mapping[str, Document], values_per_kwh: Mapping[str, float]) -> None:
    """Credit each run with the value of the stored energy that it gained, or debit what it used up."""
    for run in runs.values():
        run["corrected_cost"] = run["cost"] - sum(
            values_per_kwh[battery.id] * battery.capacity_kwh * (run["final_soc"][battery.id] - battery.initial_soc)
            for battery in site.batteries
        )
    best = runs[FORESIGHT]["corrected_cost"]
    for run in runs.values():
        run["over_foresight"] = (run["corrected_cost"] - best) / abs(best) if best else None


def _percent(share: float | None) -> float | None:
    return None if share is None else 100 * share


def _document(site: Site, runs: Mapping[str, Document], values_per_kwh: Mapping[str, float]) -> Document:
    corrected = in_unit("Corrected cost", site.currency)
    columns: dict[str, Callable[[Document], Any]] = {
        in_unit("Cost", site.currency): lambda run: run["cost"],
        corrected: lambda run: run["corrected_cost"],
        "Over foresight (%)": lambda run: _percent(run["over_foresight"]),
        "CO2 (kg)": lambda run: run["emissions_kg"]["co2"],
        "Starts": lambda run: run["starts"],
        "Reserve (kW)": lambda run: run["mean_reserve_kw"],
        "Load lost (kWh)": lambda run: run["unserved_kwh"],
    }
    cheapest = min(STRATEGIES, key=lambda strategy: runs[strategy]["corrected_cost"])
    costs = trace(corrected, "bars", runs, (run["corrected_cost"] for run in runs.values()))
    return {
        "kind": "compare",
        "title": "Strategies compared",
        "site": site.id,
        "currency": site.currency,
        "stored_value_per_kwh": dict(values_per_kwh),
        "runs": runs,
        "summary": [
            figure("Cheapest strategy", cheapest),
            figure("Its cost, corrected for the end charge", runs[cheapest]["corrected_cost"], site.currency),
            figure("Over perfect foresight", _percent(runs[cheapest]["over_foresight"]), "%"),
        ],
        "table": table(
            ["Strategy", *columns], ([name, *(f(run) for f in columns.values())] for name, run in runs.items())
        ),
        "charts": [chart("Cost, corrected for the end charge", "Strategy", corrected, costs)],
        "warnings": list(dict.fromkeys(warning for run in runs.values() for warning in run["warnings"])),
    }
