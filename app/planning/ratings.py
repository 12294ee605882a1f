"""Ratings that stand for "no limit", cut down to ample ones.

A rating such as 999999999 would drown the site's own powers in a solver's tolerances. Ample is several times all that
could be needed or be worth trading, so the cut changes no decision.
"""

from math import ceil, inf

from app.model.base import once_per_part
from app.model.points import GRID
from app.model.series import Series
from app.model.site import Site

ORDINARY_KW = 1e4
"""No rating up to this is cut."""
AMPLE_TIMES = 4


@once_per_part
def filed_ratings_kw(site: Site) -> dict[str, float]:
    """By limit point, and for a dump load by its `kw` point. A tie with no limit has an infinite one."""
    found = {unit.points.max_kw: unit.max_kw for unit in site.generators}
    for battery in site.batteries:
        found[battery.points.max_charge_kw] = battery.max_charge_kw
        found[battery.points.max_discharge_kw] = battery.max_discharge_kw
    tie_kw = [inf if way.max_kw is None else way.max_kw for way in site.grid.directions] if site.grid else [0.0, 0.0]
    found[GRID.max_import_kw], found[GRID.max_export_kw] = tie_kw
    return found | {dump.points.kw: dump.max_kw for dump in site.dump_loads}


def usable_ratings_kw(site: Site, inputs: Series, needed_kw: float, ordinary_kw: float) -> dict[str, float]:
    """By the points of `filed_ratings_kw`. `needed_kw` is the most demand, with its reserve."""

    def usable(filed_kw: float, most_kw: float) -> float:
        ample_kw = AMPLE_TIMES * float(ceil(most_kw)) if most_kw < inf else inf
        return filed_kw if filed_kw < inf and filed_kw <= max(ample_kw, ordinary_kw) else ample_kw

    needed_kw += sum(float(inputs[source.points.available_kw].max()) for source in site.renewables)
    sources, sinks = _traders(site, inputs)
    found = {}
    for battery in site.batteries:
        hours = min(float(inputs.hours.min()), site.reserve.minutes / 60 if site.reserve else inf)
        others_kw = sum(kw for kw, _ in (*sources.values(), *sinks.values()))
        others_kw += sum(other.rating_kw for other in site.batteries if other is not battery)
        most_kw = min(-battery.conversion.power_kw(battery.capacity_kwh, hours), max(needed_kw + others_kw, 1.0))
        found[battery.points.max_charge_kw] = usable(battery.max_charge_kw, max(most_kw, battery.min_kw))
        found[battery.points.max_discharge_kw] = usable(battery.max_discharge_kw, max(most_kw, battery.min_kw))
    stores_kw = sum(max(found[b.points.max_charge_kw], found[b.points.max_discharge_kw]) for b in site.batteries)
    forced_kw = sum(unit.max_kw if unit.accepts == "start-stop" else unit.min_kw for unit in site.generators)
    own_kw = max(needed_kw + stores_kw + forced_kw, 1.0)
    for point in (unit.points.max_kw for unit in site.generators):
        filed_kw, price = sources[point]
        found[point] = usable(filed_kw, own_kw + sum(kw for kw, worth in sinks.values() if worth > price))
    for dump in site.dump_loads:
        cheaper_kw = sum(kw for kw, price in sources.values() if price < dump.value_per_kwh)
        found[dump.points.kw] = usable(dump.max_kw, own_kw + cheaper_kw)
    whole_kw = needed_kw + stores_kw + sum(found[unit.points.max_kw] for unit in site.generators)
    whole_kw += sum(found[dump.points.kw] for dump in site.dump_loads)
    for point, side in ((GRID.max_import_kw, sources), (GRID.max_export_kw, sinks)):
        found[point] = usable(side[point][0], whole_kw) if site.grid else 0.0
    return found


_Traders = dict[str, tuple[float, float]]


def _traders(site: Site, inputs: Series) -> tuple[_Traders, _Traders]:
    """The ratings of all that could supply, each with its lowest price; and of all that could draw, at its highest."""
    sources = {unit.points.max_kw: (unit.max_kw, unit.running_cost.per_kwh) for unit in site.generators}
    sinks = {dump.points.kw: (dump.max_kw, dump.value_per_kwh) for dump in site.dump_loads}
    if site.grid:
        import_kw, export_kw = (filed_ratings_kw(site)[point] for point in (GRID.max_import_kw, GRID.max_export_kw))
        sources[GRID.max_import_kw] = (import_kw, float(inputs[GRID.import_price].min()))
        sinks[GRID.max_export_kw] = (export_kw, float(inputs[GRID.export_price].max()))
    return sources, sinks
