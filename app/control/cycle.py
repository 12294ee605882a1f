"""What the service calls between the stages. All of it is light, and needs neither a solver nor numba."""

from math import sqrt

from app.control.alarms import missing_inputs
from app.control.horizon import forecast_edges
from app.control.memory import Memory
from app.control.observation import observe
from app.control.staleness import needs_dispatch_now, schedule_cause
from app.forecasting.correction import LEADS_MINUTES
from app.model.errors import InputError
from app.model.settings import SEARCHES
from app.model.site import Site
from app.planning.dp.coverage import uncovered_in_site

__all__ = [
    "check_site",
    "forecast_edges",
    "forecast_errors",
    "missing_inputs",
    "needs_dispatch_now",
    "observe",
    "schedule_cause",
]


def check_site(site: Site) -> None:
    """Raises InputError if the site asks for a solver that does not cover it."""
    solver, uncovered = site.control.solver, []
    if solver == "dp":
        uncovered = ["a grid"] * bool(site.grid) + list(uncovered_in_site(site, site.control.step_minutes))
    elif solver in SEARCHES:
        from app.planning.searches.coverage import uncovered as uncovered_by_searches

        uncovered = list(uncovered_by_searches(site))
    if solver in ("dp", "rules") and site.uncertainty.method != "none":
        uncovered.append(f"a {site.uncertainty.method} commitment")
    if uncovered:
        raise InputError.at("control.solver", f"{solver} does not cover {'; '.join(uncovered)}. Use auto or milp")


def forecast_errors(memory: Memory) -> dict[str, list[dict[str, float]]]:
    """For each point and lead time: the recent errors of the forecast as supplied, and as corrected."""
    return {
        point: [
            {
                "lead_minutes": lead,
                "supplied_mean_absolute_kw": track.supplied_error / track.samples,
                "mean_absolute_kw": track.absolute_error / track.samples,
                "root_mean_square_kw": sqrt(track.squared_error / track.samples),
            }
            for lead, track in zip(LEADS_MINUTES, signal.tracks, strict=False)
            if track.samples
        ]
        for point, signal in memory.signals.items()
    }
