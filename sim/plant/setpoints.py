"""The set-points that a plant follows: the service's, or its own when it has none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

from app.model.points import quantity_of
from app.model.setpoints import Setpoints
from app.model.site import Site

Values = Mapping[str, float]

# Curtailment, shedding and shifting suit only the step that they were sent for, so they lapse with it.
_ONE_STEP_ONLY = ("limit_kw", "shed_kw", "shifted_kw")


@dataclass(frozen=True)
class ReceivedSetpoints:
    values: Values
    source: str
    steps: Sequence[tuple[float, Values]]
    """This step and the next ones: when each ends, and its values."""
    shed_orders: Mapping[str, Sequence[str]]
    """The loads to shed first, by the unit or `grid` that is lost."""

    @classmethod
    def served(cls, document: Mapping[str, Any]) -> Self:
        shed_orders = {case["lost"]: [shed["load"] for shed in case["shed"]] for case in document.get("shed_order", ())}
        served = [document, *document.get("next_steps", ())]
        steps = [(datetime.fromisoformat(step["valid_until"]).timestamp(), step["values"]) for step in served]
        return cls(document["values"], document["source"], steps, shed_orders)

    @classmethod
    def decided(cls, setpoints: Setpoints) -> Self:
        shed_orders = {case.lost: [shed.load for shed in case.shed] for case in setpoints.shed_order}
        steps = [(step.valid_until_s, step.values) for step in (setpoints, *setpoints.next_steps)]
        return cls(setpoints.values, setpoints.source, steps, shed_orders)

    def is_for(self, time_s: int) -> bool:
        return time_s < self.steps[0][0]

    def values_at(self, time_s: int) -> Values:
        """The step that holds the time. Once they have all run out, the last one's commitment and droop lines."""
        last = self.values
        for until_s, last in self.steps:
            if time_s < until_s:
                return last if last is self.values else {**_lasting(self.values), **last}
        return _lasting({**self.values, **last})


def _lasting(values: Values) -> dict[str, float]:
    return {point: value for point, value in values.items() if quantity_of(point) not in _ONE_STEP_ONLY}


def narrowed(rated_kw: float, conditions: Values, limit_point: str) -> float:
    """A rating, or its limit point where that is known and lower."""
    limit_kw = conditions.get(limit_point, rated_kw)
    return max(limit_kw, 0.0) if limit_kw < rated_kw else rated_kw


def own_droop(site: Site) -> dict[str, float]:
    """The units' droop lines before the service sends any: the site's, or else the stiffest in frequency."""
    values: dict[str, float] = {}
    for unit in site.units:
        hz_per_kw, pu_per_kvar = unit.own_gains(site.frequency_hz)
        line = {"kw": 0.0, "kvar": 0.0, "voltage_pu": 1.0, "hz_per_kw": hz_per_kw, "pu_per_kvar": pu_per_kvar}
        line |= unit.droop.model_dump(exclude_none=True) if unit.droop else {}
        values |= {unit.points.named(name): value for name, value in line.items()}
    return values
