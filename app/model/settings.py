"""How a site is to be planned and controlled."""

from typing import Literal, get_args

from pydantic import Field

from app.model.base import Conflicts, NonNegative, Part, Positive, Share

Strategy = Literal["split-horizon", "day-ahead", "load-following", "cycle-charging", "self-consumption", "peak-shaving"]
Mode = Literal["live", "shadow"]
SearchName = Literal["pso", "cpso", "pso-s", "empso-q", "empso-v", "empso-s", "eo", "gndo", "aco"]
SolverName = Literal["auto", "milp", "dp", "rules", SearchName]
STRATEGIES: tuple[Strategy, ...] = get_args(Strategy)
SEARCHES: tuple[SearchName, ...] = get_args(SearchName)
SOLVERS: tuple[SolverName, ...] = get_args(SolverName)


class Control(Part):
    mode: Mode = "live"
    """In shadow the site is decided as usual, but the decisions are advice, and no plant is given them."""
    strategy: Strategy = "split-horizon"
    solver: SolverName = "auto"
    step_minutes: int = Field(default=5, ge=1, le=60)
    time_limit_seconds: Positive = Field(default=30, le=3600)
    """How long the schedule's solver may run before its best plan so far is taken."""
    seed: int = Field(default=0, ge=0, lt=2**32)
    """For the search solvers."""
    cycle_charge_soc: Share = 0.8
    """Cycle-charging keeps its generators on until this share of the battery's range is full."""
    balance_run_hours: bool = False
    """Among like generators, the one that has run least starts first."""

    @property
    def policy(self) -> Literal["load-following", "cycle-charging", "peak-shaving"]:
        """The rules that decide wherever rules are used."""
        return self.strategy if self.strategy in ("cycle-charging", "peak-shaving") else "load-following"

    @property
    def by_rules(self) -> bool:
        return self.strategy not in ("split-horizon", "day-ahead")

    def conflicts(self) -> Conflicts:
        if 60 % self.step_minutes:
            yield ("step_minutes",), "must divide an hour"


class Reserve(Part):
    kw: NonNegative = 0
    load_share: Share = 0
    renewable_share: Share = 0
    minutes: Positive = 15
    """How long a battery must be able to sustain the power that it counts as reserve."""
    shortfall_cost_per_kwh: NonNegative | None = None
    sizing: Literal["fixed", "errors"] = "fixed"
    """With `errors`, live control starts from the two shares and resizes them by its recent forecast errors."""
    largest_unit: bool = False
    """On top of the rest, cover the loss of any one running unit, shared inverter or the tie (N-1)."""


class Distribution(Part):
    """How an input scatters around its forecast, which is its mean."""

    distribution: Literal["normal", "weibull", "lognormal"] = "normal"
    std_share: Positive = Field(le=3)
    """The standard deviation, as a share of the forecast."""


class Uncertainty(Part):
    method: Literal["none", "robust", "stochastic"] = "none"
    load_band: Share = 0
    """Robust: each demand lies within this share of its forecast."""
    renewable_band: Share = 0
    price_band: Share = 0
    inputs: dict[str, Distribution] = Field(default_factory=dict)
    """Stochastic: the scatter of each forecast point. A forecast's P10 and P90 take precedence."""
    correlation_minutes: NonNegative = 180
    """The time over which an error's correlation falls to 1/e."""
    scenarios: int = Field(default=1000, ge=1, le=100_000)
    keep: int = Field(default=10, ge=1, le=200)
    reduction: Literal["distribution", "most-probable"] = "distribution"
    seed: int = Field(default=0, ge=0, lt=2**32)

    def conflicts(self) -> Conflicts:
        yield from self.out_of_order("keep", "scenarios")
        if self.method == "robust" and not (self.load_band or self.renewable_band or self.price_band):
            yield ("method",), "robust needs a load_band, renewable_band or price_band"
