"""What is remembered of a site from step to step: the plant's state, and what forecasting has learned."""

from dataclasses import dataclass, field

from app.estimation.state import PlantState
from app.forecasting.history import KEPT_S, History
from app.forecasting.lessons import Lesson, signal_specs
from app.forecasting.signals import Signal, update_signal
from app.model.series import Readings, Series
from app.model.site import Site
from app.model.times import step_span
from app.physics.inputs import complete_inputs, respond_to_price

SHORTEST_SLOT_MINUTES = 5


@dataclass(frozen=True, eq=False)
class Memory(PlantState):
    signals: dict[str, Signal] = field(default_factory=dict)
    lessons: dict[str, Lesson] = field(default_factory=dict)
    """One for each signal. They are large and change seldom, so they are stored and sent apart from the rest."""
    prices: dict[str, float] = field(default_factory=dict)
    """The last that were supplied, which hold until there are others."""

    @property
    def lacks_history(self) -> bool:
        """Release 1.0 kept none, so the stored readings have to be read once more."""
        return any(not len(lesson.history) for lesson in self.lessons.values())

    def history(self, point: str) -> History:
        return self.lessons[point].history.followed_by(self.signals[point].recent, KEPT_S)


def supplied_powers(site: Site, forecasts: Series) -> Series:
    """The forecasts as powers that meters could confirm: from the weather, and after the response to price."""
    return respond_to_price(site, complete_inputs(site, forecasts))


def learn_signals(
    site: Site, memory: Memory, powers: Readings, forecasts: Series, time_s: int
) -> tuple[dict[str, Signal], dict[str, Lesson]]:
    """Each demand and available power, after its new samples in `powers`."""
    supplied, signals, lessons = supplied_powers(site, forecasts), {}, {}
    slot_minutes = max(site.control.step_minutes, SHORTEST_SLOT_MINUTES)
    slots = History.empty(step_span(time_s, site.zone, slot_minutes)[0], slot_minutes * 60)
    for spec in signal_specs(site):
        point = spec.point
        known = (memory.signals[point], memory.lessons[point]) if point in memory.signals else None
        if known or point in powers:
            signals[point], lessons[point] = update_signal(known, spec, powers.get(point), supplied, slots)
    return signals, lessons
