"""The perfect-foresight plan: the benchmark that live control is measured against."""

from collections.abc import Mapping
from dataclasses import replace

from app.model.plan import Plan
from app.model.series import Series
from app.model.settings import Uncertainty
from app.model.site import Site
from app.planning.setup import make_problem
from app.planning.solution import Options
from app.planning.solve import solve


def perfect_foresight(site: Site, series: Series, stored_value_per_kwh: Mapping[str, float]) -> Plan:
    """One plan over the actual series, with nothing to hedge against. It holds the reserve that the site gives.

    Like a live run, it may end on any charge unless `final_soc` is given, and is judged with that charge valued.
    """
    problem = make_problem(site.model_copy(update={"uncertainty": Uncertainty()}), series)
    bound = {battery.id for battery in site.batteries if battery.final_soc is not None}
    problem = replace(
        problem,
        prices=replace(problem.prices, stored=stored_value_per_kwh),
        charge_targets=tuple(target for target in problem.charge_targets if target.battery_id in bound),
    )
    return solve(problem, options=Options(gap=1e-3))
