"""The risk study: what a day may cost, and which inputs make that uncertain (ElSayed et al. 2021)."""

from collections import defaultdict
from functools import partial

import numpy as np

from app.model.series import Series
from app.model.site import Site
from app.model.times import to_iso
from app.planning.setup import make_problem
from app.studies.cases import with_inputs_known
from app.studies.parallel import Analysis, Workers
from app.studies.results import Document, chart, figure, in_unit, table, trace
from app.studies.risk.inputs import UncertainDay, uncertain_day
from app.studies.risk.methods import CostDistribution, by_monte_carlo, by_point_estimate
from app.studies.risk.options import RiskOptions


def _run(day: UncertainDay, options: RiskOptions, workers: Workers) -> Document:
    method = by_point_estimate if options.method == "point-estimate" else by_monte_carlo
    found = method(day, options, workers)
    drivers = _drivers(day, found)
    return {
        **found.moments._asdict(),
        "standard_error": found.standard_error,
        "quantiles": dict(zip(map(str, options.quantiles), found.quantiles, strict=True)),
        "runs": found.runs,
        "method": options.method,
        "inputs": len(day.inputs),
        "density": found.curve,
        "drivers": drivers,
        "warnings": found.warnings,
        **_presentation(day, options, found, drivers),
    }


def _drivers(day: UncertainDay, found: CostDistribution) -> list[Document]:
    """Each point's share of the variance, largest first, with the time at which it matters most."""
    indices_of = defaultdict(list)
    for index, given in enumerate(day.inputs):
        indices_of[given.name].append(index)
    shares = found.variances / (found.variances.sum() or 1.0)
    drivers: list[Document] = []
    for point, indices in indices_of.items():
        foremost = day.inputs[indices[int(np.argmax(shares[indices]))]]
        time = to_iso(day.forecast.times_s[foremost.steps.start], day.site.zone)
        drivers.append({"point": point, "variance_share": float(shares[indices].sum()), "most_at": time})
    return sorted(drivers, key=lambda driver: -driver["variance_share"])


def _presentation(
    day: UncertainDay, options: RiskOptions, found: CostDistribution, drivers: list[Document]
) -> Document:
    money, curve = day.site.currency, found.curve
    cost = in_unit("Cost", money)
    points = [driver["point"] for driver in drivers]
    percents = [100 * driver["variance_share"] for driver in drivers]
    quantiles = zip(options.quantiles, found.quantiles, strict=True)
    times = [driver["most_at"] for driver in drivers]
    return {
        "title": "Distribution of cost",
        "summary": [
            figure("Mean cost", found.moments.mean, money),
            *([figure("Its standard error", found.standard_error, money)] if found.standard_error else []),
            figure("Standard deviation", found.moments.std, money),
            *(figure(f"{100 * probability:g}% point", value, money) for probability, value in quantiles),
            figure("Uncertain inputs", len(day.inputs)),
            figure(f"Plans, by {options.method}", found.runs),
        ],
        "table": table(["Input", "Share of variance (%)", "Most at"], zip(points, percents, times, strict=True)),
        "charts": [
            chart("Density", cost, "Density", trace("Density", "line", curve["cost"], curve["density"])),
            chart(
                "Chance of costing no more",
                cost,
                "Probability",
                trace("Probability", "line", curve["cost"], curve["cumulative"]),
                trace("Quantiles", "points", found.quantiles, options.quantiles),
            ),
            chart("What matters most", "", "Share of variance (%)", trace("Share", "bars", points, percents)),
        ],
    }


def prepare(site: Site, series: Series, options: RiskOptions) -> Analysis:
    make_problem(site, series)  # refuses a series that cannot be planned
    return partial(_run, uncertain_day(with_inputs_known(site), series, options), options)
