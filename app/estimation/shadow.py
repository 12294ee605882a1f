"""What advice tells estimation of a plant that was never given it."""

from app.model.points import SITE
from app.model.setpoints import Setpoints
from app.model.site import Site


def as_given(site: Site, setpoints: Setpoints | None) -> Setpoints | None:
    """Orders as they are. Of advice, only its times and the inputs that it expected are left."""
    if setpoints is None or not setpoints.shadow:
        return setpoints
    inputs = [name for name, point in site.points().items() if "forecast" in point.roles]
    expected = {point: setpoints.expected[point] for point in (*inputs, SITE.loss_kw) if point in setpoints.expected}
    free = {load.points.kw: load.points.demand_kw for load in site.loads}
    free |= {source.points.kw: source.points.available_kw for source in site.renewables}
    expected |= {point: expected[given] for point, given in free.items() if given in expected}
    later = tuple(step.model_copy(update={"values": {}}) for step in setpoints.next_steps)
    return setpoints.model_copy(update={"values": {}, "expected": expected, "next_steps": later})
