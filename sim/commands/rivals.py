"""What a strategy is measured against: the rules that suit a site, the site without storage, and perfect foresight."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

from app.model.points import GRID, asset_of
from app.model.series import Series
from app.model.settings import Control
from app.model.site import Site
from app.studies.cases import perfect_foresight
from app.studies.parallel import Progress
from app.studies.results import Document
from app.studies.tradeoff.resizing import Resizing
from sim.commands.in_process import InProcessController
from sim.plant.accounts import account
from sim.plant.conditions import Scenario
from sim.plant.simulation import simulate
from sim.plant.truth import PlantFile

DEFAULT_STRATEGY = Control().strategy
_CYCLE_CHARGE_SOCS = (0.15, 0.45)
"""Tried beside the site's own, so that the rule is not beaten for a poor setting."""


def under_control(site: Site, strategy: str, **settings: object) -> Site:
    """The site live, under this strategy."""
    control = site.control.model_copy(update={"mode": "live", "strategy": strategy, **settings})
    return site.model_copy(update={"control": control})


def suitable_rules(site: Site) -> list[str]:
    """Self-consumption is load-following, under the name that it has on a grid."""
    stores_on_grid = bool(site.grid and site.batteries)
    suits = {
        "load-following": not stores_on_grid,
        "cycle-charging": bool(site.generators),
        "self-consumption": stores_on_grid,
        "peak-shaving": stores_on_grid and bool(site.demand_charges),
    }
    return [rule for rule, suitable in suits.items() if suitable]


def under_each_rule(site: Site, told: Iterable[Series]) -> dict[str, Site]:
    """By a name for the rule and its setting."""
    sites = {}
    for rule in suitable_rules(site):
        if rule != "cycle-charging":
            sites[rule] = under_control(site, rule)
        elif cycle_charging_acts(site, told):
            for soc in (site.control.cycle_charge_soc, *_CYCLE_CHARGE_SOCS):
                sites[f"{rule} to {soc:.0%}"] = under_control(site, rule, cycle_charge_soc=soc)
    return sites


def runs_as(strategy: str, site: Site, scenario: Scenario) -> str:
    """The strategy that makes the very same decisions here."""
    told = (scenario.conditions, *scenario.known_ahead)
    if strategy == "self-consumption" or (strategy == "cycle-charging" and not cycle_charging_acts(site, told)):
        return "load-following"
    return strategy


def cycle_charging_acts(site: Site, told: Iterable[Series]) -> bool:
    """It does so only on a battery in an island."""
    islanded = site.grid is None or any((series.get(GRID.connected, 1) < 0.5).any() for series in told)
    return bool(site.batteries) and islanded


def without_storage(site: Site, scenario: Scenario) -> tuple[Site, Scenario]:
    none = Resizing({battery.id: 0 for battery in site.batteries})
    cut = partial(none.series, site)
    return none.site(site), replace(
        scenario,
        actual=cut(scenario.actual),
        conditions=cut(scenario.conditions),
        known_ahead=tuple(series for series in map(cut, scenario.known_ahead) if series.values),
        history=cut(scenario.history) if scenario.history else None,
    )


def truth_for(bare: Site, truth: PlantFile) -> PlantFile:
    """The plant file, less what it says of the assets that this site no longer has."""
    kept = {asset_of(point) for point in bare.points()}
    meters = [row.model_copy(update={"points": row.patterns_on(bare)}) for row in truth.meters]
    changes = {
        "assets": {asset_id: fields for asset_id, fields in truth.assets.items() if asset_id in kept},
        "faults": tuple(fault for fault in truth.faults if fault.asset in kept),
        "meters": tuple(row for row in meters if row.points),
        "running_totals": tuple(total for total in truth.running_totals if total.asset in kept),
    }
    return truth.model_copy(update=changes)


def run_live(
    site: Site,
    scenario: Scenario,
    progress: Progress = lambda _share: None,
    truth: PlantFile | None = None,
    sample_seconds: int | None = None,
) -> Document:
    totals = simulate(site, scenario, InProcessController(site), progress, truth, sample_seconds).totals()
    del totals["site"]
    return totals


def run_foresight(
    site: Site, scenario: Scenario, values_per_kwh: Mapping[str, float], _progress: Progress | None = None
) -> Document:
    plan = perfect_foresight(site, scenario.actual, values_per_kwh)
    return account(site, plan.series) | {"warnings": [f"Perfect foresight: {warning}" for warning in plan.warnings]}


def corrected_cost(site: Site, run: Document, values_per_kwh: Mapping[str, float]) -> float:
    """The cost, less the value of the stored energy that the run gained. A battery that it lacks gains nothing."""
    return float(run["cost"]) - sum(
        values_per_kwh[battery.id] * battery.capacity_kwh * (float(run["final_soc"][battery.id]) - battery.initial_soc)
        for battery in site.batteries
        if battery.id in run["final_soc"]
    )


def missed_kwh(run: Document) -> float:
    return float(sum(load["missed_kwh"] for load in run["deferrable_loads"].values()))


def deferred_cost(run: Document, least_price: float, most_price: float) -> float:
    """Energy that a deadline missed is charged at the dearest price, and any given early is credited at the least."""
    loads = run["deferrable_loads"].values()
    early_kwh = sum(max(load["delivered_kwh"] + load["missed_kwh"] - load["needed_kwh"], 0.0) for load in loads)
    return most_price * missed_kwh(run) - least_price * float(early_kwh)
