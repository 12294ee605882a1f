"""What each point is to be at this moment: its set-point within its limits, or else its safe value."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from math import inf, isfinite
from typing import Any, NamedTuple

from app.formats.values.plausibility import ranges
from app.gateway.clock import GatewayClock
from app.gateway.config.file import GatewayFile, ModbusEntry
from app.gateway.config.rules import is_start_stop
from app.gateway.notices import Notices
from app.gateway.setpoints.band import BandFollower, BandKeeper, within
from app.gateway.setpoints.limits import SetpointLimits
from app.gateway.setpoints.meter_lag import TieReading
from app.gateway.setpoints.readings import LatestReadings
from app.model.assets.units import Battery
from app.model.points import GRID, UnitPoints, asset_of
from app.model.setpoints import Step
from app.model.site import Site

_EARLY_S = 30
"""Set-points may arrive this long before their time, as clocks differ a little."""
_SILENT_METER_S = 15


class Order(NamedTuple):
    value: float
    """Infinite for a ceiling or a band's edge that is lifted."""
    low: float = -inf
    high: float = inf
    until_s: float = inf
    """Infinite for a safe value."""


def steps_in(served: Mapping[str, Any]) -> list[Step]:
    """Raises ValueError unless it is the service's set-points."""
    try:
        steps = [
            Step(
                valid_from_s=int(datetime.fromisoformat(step["valid_from"]).timestamp()),
                valid_until_s=int(datetime.fromisoformat(step["valid_until"]).timestamp()),
                values=step["values"],
            )
            for step in (served, *served.get("next_steps", ()))
        ]
    except (KeyError, TypeError, ValueError):
        raise ValueError("they lack their times or values") from None
    if not all(isfinite(value) for step in steps for value in step.values.values()):
        raise ValueError("one of them is not a finite number")
    return steps


class StandingOrders:
    def __init__(self, file: GatewayFile, clock: GatewayClock, notices: Notices) -> None:
        self.clock, self._notices = clock, notices
        self.readings = LatestReadings(clock)
        self.site: Site | None = None
        self.steps: Sequence[Step] = ()
        self.is_safe_state_due = False
        """Whether a point with no set-point gets its safe value even if this run has not written to it.

        It does not before the service has been asked, nor while it says that it has no set-points to give.
        """
        self._limits: SetpointLimits | None = None
        self._lifted = {GRID.lower_kw: -inf, GRID.upper_kw: inf}
        """What these are when the service does not give them."""
        self._ordered_kw: dict[str, float] = {}
        self._within_kw = {
            point: row.within
            for entry in file.devices
            if isinstance(entry, ModbusEntry)
            for point, row in entry.write.items()
            if row.within
        }
        self._tie: TieReading | None = None
        self._keeper = BandKeeper(file.meter_lag_seconds)
        self._oldest_tie_s = max(_SILENT_METER_S, 3 * file.poll_seconds, 2 * file.meter_lag_seconds)
        self._following: tuple[Step | None, dict[str, float]] = None, {}

    def use_site(self, site: Site) -> None:
        self.site, self._limits = site, SetpointLimits(site, self.readings.value)
        self.readings.ranges = ranges(site)
        for points in (load.points for load in site.loads):
            self._lifted |= {points.limit_kw: inf, points.shed_kw: 0.0, points.shifted_kw: 0.0}
        for own in (load.points for load in site.deferrable_loads):
            self._lifted |= {own.kw: 0.0, own.running: 0.0}
        for point in (point for unit in site.generators for point in (unit.points.kw, unit.points.running)):
            self._lifted.pop(point, None)  # its id may have been a load's

    def may_stop(self, point: str) -> bool:
        """Whether this is the `running` of what the site has shown to be a load, and so no generator."""
        return point in self._lifted

    @property
    def step(self) -> Step | None:
        """The one that holds now. Without the site's limits none does."""
        now_s = self.clock.now_s()
        step = next((step for step in self.steps if now_s < step.valid_until_s), None)
        return step if step and self._limits and step.valid_from_s <= now_s + _EARLY_S else None

    def of(self, point: str, even_if_local: bool = False) -> Order | None:
        """The point's set-point, if one holds now."""
        step, limits = self.step, self._limits
        if step is None or limits is None or point not in limits:
            return None
        if (value := self._asked(step, point)) is None or (self._is_left_alone(point) and not even_if_local):
            return None
        low, high = limits.filed(point)
        if not low - 1e-6 * abs(low) - 1e-6 <= value <= high + 1e-6 * abs(high) + 1e-6 and isfinite(value):
            self._notices.warn("limit", point, f"{point} is asked to be {value:g}, and is held to {low:g} to {high:g}")
        low, high = limits.now(point, value)
        return Order(within(value, low, high), low, high, step.valid_until_s)

    def safe(self, point: str, given: float | None, was_written: bool = False) -> Order | None:
        """What the point is given when it has no set-point. None leaves it as it is.

        A generator is never stopped by it, a deferrable load stops, and load that was shed or shifted is let back.
        """
        value = self._lifted.get(point) if given is None else given
        if value is None or self._is_left_alone(point):
            return None
        if is_start_stop(point) and value <= 0.5 and not self.may_stop(point):
            return None
        if self._limits is None or point not in self._limits:  # its asset may have left the site since it was written
            return Order(value) if self._limits is None or was_written else None
        low, high = self._limits.now(point, value)
        return Order(within(value, low, high), low, high)

    def follow_meter(self, written: Collection[str]) -> set[str]:
        """Run the fast loop once, for the batteries whose `kw` can be written. Returns the points that have changed."""
        step, before = self.step, self._following[1]
        now_s, powers_kw = self.clock.steady_s(), dict[str, float]()
        # The last good reading serves for a while, so that one bad sample does not make the batteries jump.
        tie = self._tie = TieReading(*heard) if (heard := self.readings.heard(GRID.kw)) else self._tie
        # One that is sent the band's limits follows the meter by itself.
        followers = self.site.meter_followers if self.site else ()
        own = [each for each in followers if each.points.kw in written and each.points.lower_kw not in written]
        if step and tie and now_s - tie.time_s <= self._oldest_tie_s and self._has_band(step):
            batteries = [follower for battery in own if (follower := self._follower(step, battery))]
            band_kw = step.values[GRID.lower_kw], step.values[GRID.upper_kw]
            powers_kw = self._keeper.powers_kw(now_s, tie, band_kw, batteries)
        else:
            self._keeper.forget()
        self._following = step, powers_kw
        self._ordered_kw = {each.points.kw: order.value for each in own if (order := self.of(each.points.kw))}
        return {point for point, _ in powers_kw.items() ^ before.items()}

    def _follower(self, step: Step, battery: Battery) -> BandFollower | None:
        points, measured = battery.points, self.readings.value
        if points.kw not in step.values or 0 in (measured(points.available), measured(points.remote)):
            return None
        assert self._limits is not None
        set_kw, reach_kw = step.values[points.kw], self._limits.battery_kw(battery)
        asked_kw = set_kw, step.values.get(points.lower_kw, set_kw), step.values.get(points.upper_kw, set_kw)
        taken_kw = self._within_kw.get(points.kw, reach_kw)
        set_kw, low_kw, high_kw = (within(within(kw, *reach_kw), *taken_kw) for kw in asked_kw)
        powers_kw = measured(points.kw), self._ordered_kw.get(points.kw)
        return BandFollower(points.kw, set_kw, low_kw, high_kw, battery.min_kw, battery.rating_kw, *powers_kw)

    def _has_band(self, step: Step) -> bool:
        is_given = GRID.lower_kw in step.values and GRID.upper_kw in step.values
        return is_given and self.readings.value(GRID.connected) != 0

    def _asked(self, step: Step, point: str) -> float | None:
        followed_step, powers_kw = self._following
        if point in powers_kw and followed_step is step:
            return powers_kw[point]
        if not self._has_band(step) and self.site:  # a controller that follows the meter must not keep the last band
            if point in (GRID.lower_kw, GRID.upper_kw):
                return self._lifted[point]
            for points in (battery.points for battery in self.site.batteries):
                if point in (points.lower_kw, points.upper_kw):
                    return step.values.get(points.kw)
        return step.values.get(point, self._lifted.get(point))

    def _is_left_alone(self, point: str) -> bool:
        """A controller may latch a start that it gets in local control, and act on it when it is put back in auto."""
        return is_start_stop(point) and UnitPoints.of(asset_of(point)).remote in self.readings.last_read_as_zero
