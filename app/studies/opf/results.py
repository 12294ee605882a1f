"""The optimal power flow study's result."""

from collections.abc import Iterator

from app.model.site import Site
from app.studies.opf.options import Objective
from app.studies.opf.study import OpfResult
from app.studies.results import Document, chart, figure, in_unit, table, trace

_KEYS: dict[Objective, str] = {
    "cost": "cost",
    "emissions": "emissions_kg",
    "loss": "loss_kwh",
    "voltage-deviation": "voltage_deviation_pu",
}


def describe(site: Site, results: list[OpfResult], notes: list[str]) -> Document:
    units = dict(zip(_KEYS, (site.currency, "kg", "kWh", "pu"), strict=True))
    runs = [_run(site, result) for result in results]
    lowest = {result.run.objective: result.best.totals[result.run.objective] for result in results}
    columns = [in_unit(objective.replace("-", " ").capitalize(), unit) for objective, unit in units.items()]
    return {
        "runs": runs,
        "title": "Optimal power flow",
        "warnings": [*notes, *(warning for run in runs for warning in _warnings(run))],
        "summary": [
            *(figure(f"Least {objective}", total, units[objective]) for objective, total in lowest.items()),
            figure("Runs within every limit", f"{sum(run['within_limits'] for run in runs)} of {len(runs)}"),
        ],
        "table": table(["Minimising", *columns], ([_name(run), *(run[key] for key in _KEYS.values())] for run in runs)),
        "charts": [_convergence(results, runs), _voltages(runs), *(_powers(site, run) for run in runs)],
    }


def _run(site: Site, result: OpfResult) -> Document:
    run, best = result.run, result.best
    plan = best.plan.document(site.zone)
    return {
        "objective": run.objective,
        "shifting": run.shifting,
        **{key: best.totals[objective] for objective, key in _KEYS.items()},
        "within_limits": best.within_limits,
        **{key: plan[key] for key in ("violations", "penalties", "cost_breakdown", "times", "step_minutes", "series")},
        "voltage_pu": dict(zip(run.flow(best.values).bus_ids, best.voltage_pu, strict=True)),
    }


def _name(run: Document) -> str:
    return f"{run['objective']}, shifting" if run["shifting"] else str(run["objective"])


def _warnings(run: Document) -> Iterator[str]:
    if not run["within_limits"]:
        messages = [violation["message"] for violation in run["violations"][:3]]
        why = "; ".join(messages) or "a limit of the network is passed"
        yield f"No settings were found for {_name(run)} that hold every limit without shedding: {why}"
    if missed := [kind for kind, amount in run["penalties"].items() if amount > 0.01]:
        yield f"The run for {_name(run)} misses a target: {', '.join(missed)}."


def _convergence(results: list[OpfResult], runs: list[Document]) -> Document:
    traces = []
    for result, run in zip(results, runs, strict=True):
        final = result.best.totals[result.run.objective]
        stages = [f"{number}: {stage}" for number, (stage, _) in enumerate(result.history)]
        above = [100 * (value - final) / (abs(final) or 1) for _, value in result.history]
        traces.append(trace(_name(run), "line", stages, above))
    return chart("Convergence", "Stage", "Best within the limits, above the final (%)", *traces)


def _voltages(runs: list[Document]) -> Document:
    traces = [
        trace(_name(run), "line", run["times"], map(min, zip(*run["voltage_pu"].values(), strict=True))) for run in runs
    ]
    return chart("Lowest voltage", "", "pu", *traces)


def _powers(site: Site, run: Document) -> Document:
    assets = [asset.points for asset in site.assets] + ([site.grid.points] if site.grid else [])
    traces = [trace(points.asset_id, "line", run["times"], run["series"][points.kw]) for points in assets]
    return chart(f"Powers for {_name(run)}", "", "kW", *traces)
