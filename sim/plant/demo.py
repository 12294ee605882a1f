"""A plant that repeats one day, at a speed and with faults that the user chooses."""

import threading
import time
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, Literal

import numpy as np

from app.model.points import GRID, UnitPoints
from app.model.series import Series
from app.model.site import Site
from sim.plant.accounts import shed_costs
from sim.plant.client import Controller
from sim.plant.closed_loop import KNOWN_AHEAD_S, ClosedLoop
from sim.plant.conditions import Scenario, metered
from sim.plant.plant import Plant
from sim.plant.truth import AssetFault

WIND_LEFT_SHARE = 0.1
DERATED_SHARE = 0.6
Switch = Literal["tripped", "derated", "frozen"]


@dataclass(frozen=True)
class DemoControls:
    speed: float
    """Simulated seconds for each real one."""
    paused: bool = False
    wind_dropped: bool = False
    tripped: frozenset[str] = frozenset()
    derated: frozenset[str] = frozenset()
    frozen: frozenset[str] = frozenset()
    """Points, where the two above hold units."""

    @property
    def faults(self) -> tuple[object, ...]:
        return self.wind_dropped, self.tripped, self.derated, self.frozen


class Demo:
    """`run` keeps one thread busy, and the other methods may be called from any other."""

    def __init__(self, site: Site, scenario: Scenario, speed: float) -> None:
        self.site = site
        self.controls = DemoControls(speed)
        self.time_s: int | None = None
        self.meters = [
            *(point for battery in site.batteries for point in (battery.points.soc, battery.points.kw)),
            *(generator.points.kw for generator in site.generators),
            *(load.points.demand_kw for load in site.loads),
            *([GRID.kw] if site.grid else []),
        ]
        """The points that can be frozen."""
        self._scenario = scenario
        self._changed = threading.Condition()
        self.is_stopped = False

    def set_controls(self, **changes: Any) -> None:
        with self._changed:
            self.controls = replace(self.controls, **changes)
            self._changed.notify()

    def switch(self, fault: Switch, name: str, on: bool) -> None:
        with self._changed:
            others = getattr(self.controls, fault) - {name}
            self.set_controls(**{fault: others | {name} if on else others})

    def stop(self) -> None:
        with self._changed:
            self.is_stopped = True
            self._changed.notify()

    def run(self, client: Controller) -> None:
        day = self._scenario.conditions
        period_s = day.end_s - day.start_s
        client.register(day.start_s)
        loop = ClosedLoop(Plant(self.site, shed_costs(self.site, day)), client, day.start_s)
        loop.send_history(_repeated(metered(self.site, day.steps(len(day) - 1, len(day))), -period_s, 1))
        for later_s in count(0, period_s):
            ahead = [_repeated(part, later_s, 2 + KNOWN_AHEAD_S // period_s) for part in self._scenario.known_ahead]
            for step in range(len(day)):
                began, controls, time_s = time.monotonic(), self.controls, int(day.edges_s[step]) + later_s
                loop.send_forecasts(time_s, ahead)
                loop.faults = tuple(AssetFault(asset=u, kind="derated", share=DERATED_SHARE) for u in controls.derated)
                loop.meters.frozen = controls.frozen
                loop.step(time_s, self._disturbed(day.row(step), controls))
                self.time_s = time_s
                if not self._wait_for_next_step(began, controls):
                    return

    def _disturbed(self, conditions: dict[str, float], controls: DemoControls) -> dict[str, float]:
        for source in self.site.renewables:
            if controls.wind_dropped and source.kind == "wind":
                conditions[source.points.available_kw] *= WIND_LEFT_SHARE
        return conditions | {UnitPoints.of(unit_id).available: 0.0 for unit_id in controls.tripped}

    def _wait_for_next_step(self, began: float, before: DemoControls) -> bool:
        """False once stopped. A fault, or its clearing, starts the next step at once, even while paused."""
        with self._changed:
            while not self.is_stopped:
                controls = self.controls
                left_s = began + 60 * self.site.control.step_minutes / controls.speed - time.monotonic()
                if controls.faults != before.faults or (left_s <= 0 and not controls.paused):
                    return True
                self._changed.wait(None if controls.paused else left_s)
        return False


def _repeated(series: Series, later_s: int, times: int) -> Series:
    columns = {point: np.tile(column, times) for point, column in series.values.items()}
    return Series.regular(series.start_s + later_s, series.step_minutes, columns)
