"""What the encoding of a plan lacks."""

from app.model.site import Site


def uncovered(site: Site) -> list[str]:
    """The site's settings that no search can plan with, by their names in its file."""
    method = site.uncertainty.method
    lacking = [] if method == "none" else [f"a {method} commitment (uncertainty.method)"]
    return lacking + [
        f"{field} of {source.id}"
        for source in site.renewables
        for field in ("over_schedule_cost_per_kwh", "under_schedule_cost_per_kwh")
        if getattr(source, field)
    ]
