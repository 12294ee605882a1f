"""The dump-load study's result, and the site with its choice in it."""

from collections.abc import Iterator
from itertools import chain, count

import numpy as np

from app.model.assets.demand import DumpLoad
from app.model.assets.units import Droop, Unit
from app.model.site import Site
from app.studies.dump_load.colonies import Trials
from app.studies.dump_load.island import Island, droop_units
from app.studies.dump_load.scoring import OBJECTIVES
from app.studies.dump_load.study import DumpLoadFindings
from app.studies.results import Document, chart, figure, in_unit, table, trace

_NAMES = {"best": "Chosen", "no_dump_load": "No dump load", "as_it_stands": "As it stands", "given": "Given"}
_SETTINGS = ("bus", "kw", "kvar", "hz_per_kw")
_CONVERGENCE_POINTS = 200


def describe(island: Island, findings: DumpLoadFindings) -> Document:
    site, decisions = island.site, findings.decisions
    labels = [in_unit("Cost", site.currency), "Voltage error (pu)", "Frequency error (pu)", "Loss (kWh)"]
    named = [(_NAMES[name], decisions[name]) for name in _NAMES if name in decisions]
    rows = [*named, *(("Front", decision) for decision in findings.front)]
    return {
        **{name: decisions.get(name) for name in _NAMES},
        "front": findings.front,
        "check": decisions["best"]["check"],
        "evaluations": sum(len(colony.points) for colony in findings.colonies),
        "site": with_decision(site, decisions["best"]).document(),
        "title": "Dump load and droop",
        "warnings": list(_warnings(site, findings)),
        "summary": _summary(decisions["best"], named),
        "table": table(
            ["Decision", "Bus", "kW", "kvar", "Hz/kW", *labels],
            ([name, *(row[key] for key in _SETTINGS), *row["objectives"].values()] for name, row in rows),
        ),
        "charts": [*_front_charts(findings.front, named, labels), *_convergence(findings.colonies, labels)],
    }


def with_decision(site: Site, decision: Document) -> Site:
    """A copy with the gains on every grid-forming unit, and the dump load if it has any power."""
    gains = {key: decision[key] for key in ("hz_per_kw", "pu_per_kvar")}

    def retuned(unit: Unit) -> Unit:
        droop = unit.droop.model_copy(update=gains) if unit.droop else Droop(**gains)
        return unit.model_copy(update={"droop": droop}) if unit.grid_forming else unit

    changes: dict[str, object] = {
        field: tuple(map(retuned, units)) for field in ("generators", "batteries") if (units := getattr(site, field))
    }
    if kw := decision["kw"]:
        taken = {point.asset_id for point in site.points().values()}
        name = next(name for name in chain(["dump"], (f"dump-{n}" for n in count(2))) if name not in taken)
        dump = DumpLoad(id=name, bus=decision["bus"], max_kw=kw, kvar_per_kw=decision["kvar"] / kw)
        changes["dump_loads"] = (*site.dump_loads, dump)
    return site.model_copy(update=changes)


def _summary(best: Document, named: list[tuple[str, Document]]) -> list[Document]:
    dump_load = [
        figure("Dump load at bus", best["bus"]),
        figure("Real power", best["kw"], "kW"),
        figure("Reactive power", best["kvar"], "kvar"),
    ]
    of_draws = f"% of {best['check']['scenarios']:,} scenarios"
    return [
        *(dump_load if best["kw"] else [figure("Dump load", "none")]),
        figure("Frequency gain", best["hz_per_kw"], "Hz/kW"),
        figure("Voltage gain", best["pu_per_kvar"], "pu/kvar"),
        *(figure(f"{name}: a limit is broken in", 100 * row["check"]["broken_share"], of_draws) for name, row in named),
    ]


def _warnings(site: Site, findings: DumpLoadFindings) -> Iterator[str]:
    check = findings.decisions["best"]["check"]
    if site.grid:
        yield "The site has a grid. This study is of the site as an island."
    if site.deferrable_loads:
        yield "Deferrable loads are taken to be off, which leaves the most surplus."
    if bare := [unit.id for unit in droop_units(site) if unit.droop is None]:
        yield f"These units have no droop in the site's file, so their references are 0 kW and 1 pu: {', '.join(bare)}."
    if not findings.front[0]["within_limits"]:
        yield "No decision was found that holds every limit. The front is of those that come nearest."
    if findings.no_dump_load_wins:
        yield "The balanced choice has no dump load: retuning the droop alone does best."
    if broken := [f"{limit} in {share:.2%}" for limit, share in check["broken_share_by_limit"].items() if share]:
        yield f"Of all the scenarios, the choice breaks a limit on {', '.join(broken)}."


def _front_charts(front: list[Document], named: list[tuple[str, Document]], labels: list[str]) -> Iterator[Document]:
    """The site as it stands is left out: it is often so far off that the front would shrink to a dot."""
    groups = [("Front", front), *((name, [row]) for name, row in named if name != _NAMES["as_it_stands"])]
    for objective, label in zip(OBJECTIVES[1:], labels[1:], strict=True):
        traces = [
            trace(name, "points", *([row["objectives"][key] for row in rows] for key in (objective, "cost")))
            for name, rows in groups
        ]
        yield chart(f"Cost against {label.partition(' (')[0].lower()}", label, labels[0], *traces)


def _convergence(colonies: list[Trials], labels: list[str]) -> Iterator[Document]:
    if not colonies or not (trials := Trials.joined(colonies)).acceptable.any():
        return
    best = np.fmin.accumulate(np.where(trials.acceptable[:, None], trials.objectives, np.nan))
    counts = np.unique(np.geomspace(1, len(best), _CONVERGENCE_POINTS).round().astype(int))
    above = 100 * (best[counts - 1] - best[-1]) / np.where(best[-1] != 0, np.abs(best[-1]), 1)
    traces = [trace(label.partition(" (")[0], "line", counts, y) for label, y in zip(labels, above.T, strict=True)]
    yield chart("Convergence", "Evaluations", "Best so far, above the final best (%)", *traces)
