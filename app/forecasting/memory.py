"""What is remembered of a site from step to step: the plant's state, and what forecasting has learned."""

from dataclasses import dataclass, field

import numpy as np

from app.estimation.observation import Estimated
from app.estimation.powers import past_powers
from app.estimation.state import PlantState
from app.forecasting.history import KEPT_S, History, Integral
from app.forecasting.lessons import Lesson, signal_specs
from app.forecasting.signals import Signal
from app.forecasting.updating import SignalNews, learn, record
from app.model.points import asset_of, quantity_of
from app.model.series import Readings, Samples, Series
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
        """Release 1.0 kept none, or it has been lost, so the stored readings have to be read once more."""
        return any(not len(lesson.history) for lesson in self.lessons.values())

    def history(self, point: str) -> History:
        return self.lessons[point].history.followed_by(self.signals[point].recent, KEPT_S)


def supplied_powers(site: Site, forecasts: Series) -> Series:
    """The forecasts as powers that meters could confirm: from the weather, and after the response to price."""
    return respond_to_price(site, complete_inputs(site, forecasts))


def late_powers(site: Site, memory: Memory, readings: Readings, time_s: int) -> Readings:
    """The demands and available powers from before a signal's newest reading, if its history lacks any of them."""
    by_asset = {asset_of(point): point for point, signal in memory.signals.items() if signal.time_s <= time_s}
    late = {}
    for name, (times_s, values) in readings.items():
        if (point := by_asset.get(asset_of(name))) and times_s[0] < (until_s := memory.signals[point].time_s):
            history = memory.history(point)
            if quantity_of(name) == "kw":  # a gap since the history began may be a time of shedding or curtailment
                until_s = history.start_s + history.slot_s * int(np.isfinite(history.kw).argmax())
            if (kept := (history.end_s - KEPT_S < times_s) & (times_s <= until_s)).any():
                late[name] = Samples(times_s[kept], values[kept])
    powers = past_powers(site, late) if late else {}
    return {p: each for p, each in powers.items() if p in memory.signals and memory.history(p).lacks(each.times_s)}


def learn_signals(
    site: Site, memory: Memory, estimated: Estimated, late: Readings, forecasts: Series, time_s: int
) -> tuple[dict[str, Signal], dict[str, Lesson]]:
    """Each demand and available power, after what has been estimated of it and its `late` ones."""
    supplied, slot_minutes = supplied_powers(site, forecasts), max(site.control.step_minutes, SHORTEST_SLOT_MINUTES)
    slots = History.empty(step_span(time_s, site.zone, slot_minutes)[0], slot_minutes * 60)
    records = []
    for spec in signal_specs(site):
        if (point := spec.point) in memory.signals or point in estimated.powers:
            new, revised = estimated.powers.get(point), estimated.revised.get(point)
            given_kw, weather = (_integral(supplied, each) for each in (point, spec.weather_point))
            news = SignalNews(time_s, slots, given_kw, weather, new, late.get(point), revised)
            records.append((spec, news, record(spec, memory.signals.get(point), memory.lessons.get(point), news)))
    # Lessons are stored together, and their paths take the same days, so they are learned together.
    afresh = any(recorded.is_due for *_, recorded in records)
    signals, lessons = {}, {}
    for spec, news, recorded in records:
        signals[spec.point], lessons[spec.point] = learn(spec, recorded, memory.signals.get(spec.point), news, afresh)
    return signals, lessons


def _integral(supplied: Series, point: str) -> Integral | None:
    return Integral(supplied.edges_s, supplied[point]) if point in supplied else None
