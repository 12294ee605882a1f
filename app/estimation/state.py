"""The plant's state as its readings show it. It is stored with each decision, so a new field needs a default."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

from pydantic import Field

from app.model.assets.deferrable import Need
from app.model.assets.units import Unit
from app.model.series import Floats, Ints, Samples
from app.model.setpoints import Record
from app.model.tariffs.bill import Charged


@dataclass(frozen=True)
class Reading:
    time_s: int
    value: float


class GeneratorState(NamedTuple):
    running: bool
    kw: float
    since_s: int | None
    """When it last started or stopped; None if that is longer ago than any timer."""
    commanded_s: int | None = None
    """When it was told to start, while it has not yet done so."""
    tripped_s: int | None = None
    """When it last stopped without being told to."""
    late_s: int = 0
    """For how long its meter has shown that the start under way is overdue."""
    failed_s: int | None = None
    """When a start was last given up, if it has not run since."""
    slow_start_s: int = 0
    """How long its last start took, if that was longer than its file says."""
    stopped_unasked: bool = False
    """Whether it went on saying that it was available, and took orders, when it last stopped without one."""


class PlannedOutage(NamedTuple):
    since_s: int
    opened: bool
    """Whether the plant has reported the tie open since the outage began."""


class DayTotals(Record):
    """Totals since the local midnight at `start_s`."""

    start_s: int = 0
    cost: float = 0.0
    served_kwh: float = 0.0
    renewable_kwh: float = 0.0
    shed_kwh: float = 0.0
    shifted_kwh: dict[str, float] = Field(default_factory=dict)
    emitted_kg: dict[str, float] = Field(default_factory=dict)


class LoadRun(NamedTuple):
    running: bool
    since_s: int | None
    """When it last started or stopped, if that is known."""


class Drawn(NamedTuple):
    """A load's mean power between edges, and for each piece the `Witness` that it rests on."""

    edges_s: Ints
    kw: Floats
    witness: Ints


class CountedNeed(NamedTuple):
    need: Need
    from_s: int
    to_s: int
    """With `from_s`, the part of its window in which it was known."""


class EndedNeed(NamedTuple):
    need: Need
    """As it stood at its deadline."""
    short_since_s: int | None = None
    """Since when the count has shown it unmet, if it does."""


class LoadLedger(NamedTuple):
    """What `delivered_kwh` is worked out from, afresh each time, so that a reading may come late."""

    since_s: int
    """When the load came under control. A need that had ended by then is none of its own."""
    drawn: Drawn
    tasks: tuple[CountedNeed, ...] = ()
    closed_kwh: dict[str, float] = {}  # noqa: RUF012
    """By need: what it had before `drawn` begins."""
    ended: tuple[EndedNeed, ...] = ()
    """Those whose deadline has passed under control, for as long as their count can change."""


class ImportStep(NamedTuple):
    end_s: int
    kw: float
    coverage: float
    length_s: int = 0
    """0 for the control step's."""
    both_ways_kw: float = 0.0
    """The import and export within it that cancel in `kw`."""

    @property
    def start_s(self) -> int:
        return self.end_s - self.length_s

    @property
    def import_kw(self) -> float:
        return max(self.kw, 0.0) + self.both_ways_kw


class PricedStep(NamedTuple):
    step: ImportStep
    import_price: float
    export_price: float


class TieredImport(NamedTuple):
    """The energy that was imported under one set of tiers, each a threshold and the price above it."""

    import_price: float
    tiers: tuple[tuple[float, float], ...]
    kwh: float


class MonthTotals(Record):
    """What has passed the tie in the local month that begins at `start_s`."""

    start_s: int = 0
    import_kwh: float = 0.0
    """With the tariff's `import_so_far_kwh`, in the month in which live control began."""
    known_from_s: int = 0
    """From when `import_kwh` counts."""
    billed_from_s: int = 0
    """From when all that follows counts, which `import_so_far_kwh` is no part of."""
    began_s: int = 0
    early_kwh: float = 0.0
    """With `began_s`: when live control began, if in this month, and the import that history shows before that."""
    measured_s: float = 0.0
    imports: dict[str, Charged] = Field(default_factory=dict)
    exports: dict[str, Charged] = Field(default_factory=dict)
    fixed: dict[str, Charged] = Field(default_factory=dict)
    ended_days: dict[str, Charged] = Field(default_factory=dict)
    """With the three above, by line of the bill. This one has the daily demand charges, up to yesterday."""
    tiered: tuple[TieredImport, ...] = ()
    steps: tuple[PricedStep, ...] = ()
    """Those that can still be corrected."""


class BillingPeak(NamedTuple):
    period: str
    kw: float
    given_kw: float | None = None
    """The part that rests on no step below, such as the file's `peak_so_far_kw`."""
    steps: tuple[ImportStep, ...] = ()
    """Those of the highest intervals, so that a correction can bring the peak down again, and of the newest."""
    open_kw: float | None = None
    """The mean import from the start of the charge's present interval to that of the present control step."""
    past_kw: dict[str, float] = {}  # noqa: RUF012
    """By period, the peaks of those that have ended, as far back as a ratchet looks, or this month's days."""
    past_given_kw: dict[str, float] = {}  # noqa: RUF012
    """The `given_kw` of the last of those, whose highest steps are still kept."""


class MeterRecord(NamedTuple):
    """How far a point's samples have been folded into step means."""

    time_s: int
    mean: float
    last_share: float
    """With the two above: the newest sample's time, its step's mean, and its weight in that."""
    interval_s: int
    level: float
    """Its usual size."""
    unchanged_steps: int = 0
    longest_unchanged_steps: int = 0
    changes: int = 0
    waiting: Samples | None = None
    """Those of the step that is still open."""
    source: str = ""
    """The point that the samples are worked out from, if they are."""
    is_live: bool = False
    """Whether it has reported while the site ran, and not only as history."""


class MeterFault(NamedTuple):
    """A meter that is not believed, with the newest evidence against it."""

    kind: Literal["frozen", "reversed", "spike", "wrong"]
    since_s: int
    read: float
    estimate: float
    basis: str
    """What the estimate comes from."""
    steps: int = 1
    agreed_steps: int = 0
    """For how long it has been right again."""
    is_certain: bool = False
    """A small disagreement is acted on at once, but is worth an alarm only if it lasts."""
    rival: str = ""
    """Another meter that would explain it nearly as well."""


class Imbalance(NamedTuple):
    """Fading sums over the steps in which the powers did not add up. A meter that is off by a share explains them."""

    squares: float
    by_point: dict[str, tuple[float, float]]
    """Of the imbalance times the reading, and of the reading's square."""


class RecentMeans(NamedTuple):
    """The last two step means of a series that teaches. The next one shows whether the newer was a lone spike."""

    times_s: tuple[int, ...]
    values: tuple[float, ...]
    is_confirmed: bool
    highest: float
    by_others: float | None = None
    """What the other meters gave for the newer, if it was passed on against their word."""


class Orders(NamedTuple):
    """The set-points that held for the step up to `end_s`, and what they were expected to bring."""

    end_s: int
    told: dict[str, float]
    expected: dict[str, float]
    is_whole: bool
    """Whether they held from the step's start."""
    shadow: bool = False
    """The plant ran itself. Nothing was told, and only its inputs were expected."""


class BelievedStep(NamedTuple):
    end_s: int
    values: dict[str, float]
    bases: dict[str, str]
    """What each value that is no meter's own comes from."""
    confirmed: tuple[str, ...] = ()
    """The points that other meters bore out."""


class Shortfall(NamedTuple):
    """A limit that a unit has shown, or the power that it keeps to whatever it is told."""

    kw: float
    asked_kw: float
    since_s: int
    seen_s: int
    times: int
    retry_s: int
    soc: float = 0.0
    """A battery's charge at the time."""
    is_limit: bool = True
    """False where it has since given all that was asked at this charge, which is a limit no more."""


class UnitRecord(NamedTuple):
    ceilings: tuple[Shortfall, ...] = ()
    """One for a generator or a deferrable load. A battery may have one at each of several charges."""
    charge_ceilings: tuple[Shortfall, ...] = ()
    ramp: Shortfall | None = None
    """The most that it moves in a step."""
    fixed: Shortfall | None = None
    """It takes no orders, though it does not say so."""
    ignored: Shortfall | None = None
    """An order that it has missed, with nothing to learn from that as yet."""


class ChargeRecord(NamedTuple):
    """A battery's charge readings beside the count of its power."""

    time_s: int
    read: float
    soc: float
    """With the two above: the last step's end, the reading then, and the charge that was believed."""
    changed_s: int
    counted: float = 0.0
    """With `changed_s`: when the reading last changed, and the change of charge that has been counted since."""
    resolution: float = 0.0
    noise: float = 0.0
    deviation: float = 0.0
    """With the two above: the reading's finest change and its noise, and the likely error of `soc`."""
    stretch: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Since the last lesson: the change read, and the changes that the file expects of the energy in and out."""
    sums: tuple[float, ...] = (0.0,) * 6
    """The normal equations of those stretches, and their number."""
    learned: tuple[float, float] = (1.0, 1.0)
    """The capacity and the round trip's efficiency that are planned on, as shares of the file's."""
    learned_s: int = 0
    filed: tuple[float, float] = (0.0, 0.0)
    """The file's capacity and round trip, with which all this holds."""


class FrequencyRecord(NamedTuple):
    """How well an island's frequency agrees with its units' droop lines, and any shortage that it shows."""

    steps: int = 0
    swing_hz: float = 0.0
    miss_hz: float = 0.0
    """With `swing_hz`, running means: of the error that the units' powers imply, and of the meter's from that."""
    missed_steps: int = 0
    short_since_s: int | None = None
    short_kw: float = 0.0
    short_hz: float = 0.0
    is_unexplained: bool = False
    """With the three above: a shortage, the margin held for it, and whether no learned limit explains it."""

    @property
    def is_trusted(self) -> bool:
        """Whether it has kept close to what the units' powers imply, for long enough to be a witness against one."""
        return self.steps >= 4 and self.miss_hz < 0.35 * self.swing_hz


@dataclass(frozen=True, eq=False)
class PlantState:
    time_s: int | None = None
    latest: dict[str, Reading] = field(default_factory=dict)
    """Each point's newest reading. Only readings after it are new."""
    runs: dict[str, GeneratorState] = field(default_factory=dict)
    soc: dict[str, float] = field(default_factory=dict)
    """Each battery's state of charge: its last reading, moved on by its power since then."""
    soc_turns: dict[str, tuple[float, ...]] = field(default_factory=dict)
    """The turning points of each battery's open cycles, for pricing its wear."""
    peaks: dict[str, BillingPeak] = field(default_factory=dict)
    """By the names of `Site.demand_charges`."""
    month: MonthTotals = field(default_factory=MonthTotals)
    delivered_kwh: dict[str, float] = field(default_factory=dict)
    """By need: what the meter has counted toward it."""
    load_runs: dict[str, LoadRun] = field(default_factory=dict)
    ledgers: dict[str, LoadLedger] = field(default_factory=dict)
    """With `load_runs`, by deferrable load."""
    run_hours: dict[str, float] = field(default_factory=dict)
    """By generator: its hour meter, or else the count from the file's."""
    filed_run_hours: dict[str, float] = field(default_factory=dict)
    """The file's, so that a new figure there starts the count again."""
    outage: PlannedOutage | None = None
    """The planned outage of the grid that is under way."""
    today: DayTotals = field(default_factory=DayTotals)
    meters: dict[str, MeterRecord] = field(default_factory=dict)
    faults: dict[str, MeterFault] = field(default_factory=dict)
    imbalance: Imbalance | None = None
    recent: dict[str, RecentMeans] = field(default_factory=dict)
    step: BelievedStep | None = None
    """The newest step that has been checked."""
    orders: Orders | None = None
    """Kept while their step's readings have not come."""
    units: dict[str, UnitRecord] = field(default_factory=dict)
    charges: dict[str, ChargeRecord] = field(default_factory=dict)
    frequency: FrequencyRecord = field(default_factory=FrequencyRecord)
    held_back_steps: dict[str, int] = field(default_factory=dict)
    """By renewable: for how long the lack of an outlet has hidden what it could give."""

    def changed(self, **changes: object) -> Self:
        """As `dataclasses.replace`, in a fifth of the time."""
        own, state = vars(self), object.__new__(type(self))
        if unknown := changes.keys() - self.__dataclass_fields__.keys():
            raise TypeError(f"a plant's state has no {', '.join(unknown)}")
        vars(state).update({name: own[name] for name in self.__dataclass_fields__}, **changes)
        return state

    def is_doubted(self, point: str) -> bool:
        """Whether its meter was wrong when it was last checked. One spike says nothing of the next reading."""
        fault = self.faults.get(point)
        return fault is not None and fault.kind != "spike" and not fault.agreed_steps

    def reports_local(self, unit: Unit) -> bool:
        """Whether its newest reading of `remote` says that it takes no orders."""
        remote = self.latest.get(unit.points.remote)
        return remote is not None and remote.value < 0.5
