"""Batteries that may not charge from the grid, or discharge to it, and that watch the site's meters to keep to that."""

from collections.abc import Collection, Mapping

from app.model.site import Site
from sim.plant.operating_point.droop_response import TOLERANCE_KW


def allowed_kw(site: Site, kw: Mapping[str, float], loss_kw: float, exempt: Collection[str]) -> dict[str, float]:
    """By id, the powers beyond which batteries would break their rule. Empty if these powers break none.

    The last in the file gives way first.
    """
    bound = [battery for battery in reversed(site.batteries) if battery.id not in exempt]
    if takers := {each.id: -kw[each.id] for each in bound if not each.charge_from_grid and kw[each.id] < 0}:
        made_kw = sum(kw[source.id] for source in (*site.generators, *site.renewables))
        if cut := _cut_to(takers, made_kw):
            return {name: 0.0 - each for name, each in cut.items()}
    if givers := {each.id: kw[each.id] for each in bound if not each.discharge_to_grid and kw[each.id] > 0}:
        return _cut_to(givers, loss_kw + sum(kw[load.id] for load in (*site.loads, *site.controllable_loads)))
    return {}


def _cut_to(kw: Mapping[str, float], most_kw: float) -> dict[str, float]:
    if (excess_kw := sum(kw.values()) - most_kw) <= TOLERANCE_KW:
        return {}
    cut = {}
    for name, own_kw in kw.items():
        cut[name] = max(own_kw - excess_kw, 0.0)
        excess_kw -= own_kw - cut[name]
    return cut
