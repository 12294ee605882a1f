"""The plan that knowing the future would allow: the yardstick for live control."""

from app.model.plan import Plan
from app.model.series import Series
from app.model.settings import Uncertainty
from app.model.site import Site
from app.planning.problem import Options
from app.studies.planning import plan_site


def perfect_foresight(site: Site, series: Series) -> Plan:
    """One plan over the actual series, with nothing to hedge against. It holds the reserve that the site gives."""
    return plan_site(site.model_copy(update={"uncertainty": Uncertainty()}), series, options=Options(gap=1e-3))
