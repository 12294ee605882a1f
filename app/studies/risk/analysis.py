"""The risk study: what a day may cost, and which inputs make that uncertain (ElSayed et al. 2021)."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from app.model.series import Series
from app.model.site import Site
from app.model.times import to_iso
from app.planning.setup import make_problem
from app.studies.cases import with_inputs_known
from app.studies.parallel import Workers
from app.studies.results import Document, chart, figure, in_unit, table, trace
from app.studies.risk.inputs import UncertainDay, uncertain_day
from app.studies.risk.methods import CostDistribution, by_monte_carlo, by_point_estimate
from app.studies.risk.options import RiskOptions


@dataclass(frozen=True)
class Risk:
    day: UncertainDay
    options: RiskOptions

    def run(self, workers: Workers) -> Document:
        method = by_point_estimate if self.options.method == "point-estimate" else by_monte_carlo
        found = method(self.day, self.options, workers)
        drivers = self._drivers(found)
        return {
            **found.moments._asdict(),
            "standard_error": found.standard_error,
            "quantiles": dict(zip(map(str, self.options.quantiles), found.quantiles, strict=True)),
            "runs": found.runs,
            "method": self.options.method,
            "inputs": len(self.day.inputs),
            "density": found.curve,
            "drivers": drivers,
            "warnings": found.warnings,
            **self._presentation(found, drivers),
        }

    def _drivers(self, found: CostDistribution) -> list[Document]:
        """Each point's share of the variance, largest first, with the time at which it matters most."""
        indices_of = defaultdict(list)
        for index, given in enumerate(self.day.inputs):
            indices_of[given.name].append(index)
        shares = found.variances / (found.variances.sum() or 1.0)
        drivers: list[Document] = []
        for point, indices in indices_of.items():
            foremost = self.day.inputs[indices[int(np.argmax(shares[indices]))]]
            time = to_iso(self.day.forecast.times_s[foremost.steps.start], self.day.site.zone)
            drivers.append({"point": point, "variance_share": float(shares[indices].sum()), "most_at": time})
        return sorted(drivers, key=lambda driver: -driver["variance_share"])

    def _presentation(self, found: CostDistribution, drivers: list[Document]) -> Document:
        money, curve = self.day.site.currency, found.curve
        cost = in_unit("Cost", money)
        points = [driver["point"] for driver in drivers]
        percents = [100 * driver["variance_share"] for driver in drivers]
        quantiles = zip(self.options.quantiles, found.quantiles, strict=True)
        times = [driver["most_at"] for driver in drivers]
        return {
            "title": "Distribution of cost",
            "summary": [
                figure("Mean cost", found.moments.mean, money),
                *([figure("Its standard error", found.standard_error, money)] if found.standard_error else []),
                figure("Standard deviation", found.moments.std, money),
                *(figure(f"{100 * probability:g}% point", value, money) for probability, value in quantiles),
                figure("Uncertain inputs", len(self.day.inputs)),
                figure(f"Plans, by {self.options.method}", found.runs),
            ],
            "table": table(["Input", "Share of variance (%)", "Most at"], zip(points, percents, times, strict=True)),
            "charts": [
                chart("Density", cost, "Density", trace("Density", "line", curve["cost"], curve["density"])),
                chart(
                    "Chance of costing no more",
                    cost,
                    "Probability",
                    trace("Probability", "line", curve["cost"], curve["cumulative"]),
                    trace("Quantiles", "points", found.quantiles, self.options.quantiles),
                ),
                chart("What matters most", "", "Share of variance (%)", trace("Share", "bars", points, percents)),
            ],
        }


def prepare(site: Site, series: Series, options: RiskOptions) -> Risk:
    make_problem(site, series)  # refuses a series that cannot be planned
    return Risk(uncertain_day(with_inputs_known(site), series, options), options)
