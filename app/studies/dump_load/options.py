"""The dump-load study's options."""

from typing import Literal

from pydantic import Field

from app.model.base import Conflicts, Id, NonNegative, Part, Positive, Share
from app.model.settings import SearchName
from app.studies.options import Count, Seed


class WindSpeed(Part):
    """A Weibull distribution, from which each turbine draws its own speed."""

    mean_m_s: Positive
    std_m_s: Positive

    def conflicts(self) -> Conflicts:
        if self.std_m_s > 3 * self.mean_m_s:
            yield ("std_m_s",), "must be at most three times mean_m_s"


class GivenDecision(Part):
    bus: Id | None = None
    kw: NonNegative = 0
    kvar: NonNegative = 0
    hz_per_kw: Positive
    pu_per_kvar: Positive | None = None
    """By default, by `voltage_to_frequency_droop`."""

    def conflicts(self) -> Conflicts:
        if self.kw and self.bus is None:
            yield ("bus",), "is required for a dump load above 0 kW"
        if self.kvar and not self.kw:
            yield ("kvar",), "needs kw above 0"


class DumpLoadOptions(Part):
    buses: tuple[Id, ...] | None = Field(default=None, min_length=1)
    """Where it may go; by default any AC bus."""
    max_kw: Positive | None = None
    """By default the renewables' rating, or with none half the peak demand."""
    max_kvar: NonNegative | None = None
    """By default as `max_kw`."""
    min_hz_per_kw: Positive | None = None
    """By default the stiffest gain that every unit's `min_droop` allows."""
    max_hz_per_kw: Positive | None = None
    """By default the softest that every unit's `max_droop` allows."""
    voltage_to_frequency_droop: Positive = 10
    """Both per unit: `pu_per_kvar` is this × `hz_per_kw` / `frequency_hz`."""
    load_std: Share = 0.05
    """Each bus's load is normal, with this deviation as a share of its forecast."""
    wind_speed: WindSpeed | None = None
    """Without it, renewables follow the series and the site's `uncertainty.inputs`."""
    scenarios: Count = Field(default=10_000, ge=1, le=1_000_000)
    keep: Count = Field(default=20, ge=1, le=500)
    reduction: Literal["distribution", "most-probable"] = "distribution"
    search: SearchName = "aco"
    evaluations: Count = Field(default=10_000, ge=0, le=10_000_000)
    """With 0 nothing is searched, and `decision` is taken as the choice."""
    seed: Seed = 0
    reactive_cost_share: NonNegative = 0
    frequency_cost_per_hz_hour: NonNegative = 0
    decision: GivenDecision | None = None
    """One of your own, to be scored on the same scenarios."""

    def conflicts(self) -> Conflicts:
        yield from self.out_of_order("min_hz_per_kw", "max_hz_per_kw")
        if "keep" in self.model_fields_set:
            yield from self.out_of_order("keep", "scenarios")
        if self.evaluations < 20 and (self.evaluations or self.decision is None):
            yield ("evaluations",), "must be at least 20, or 0 where a decision is given"
