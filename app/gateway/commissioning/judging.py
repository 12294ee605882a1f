"""Whether readings are plausible, each by itself and all together, and whether a set-point's row is sound."""

from collections.abc import Sequence
from math import isfinite

import numpy as np

from app.formats.values.plausibility import ValidRange, range_without_site, ranges
from app.gateway.commissioning.findings import PointCheck
from app.gateway.config.fields import Written
from app.gateway.config.rules import ROLES, is_start_stop
from app.gateway.setpoints.limits import SetpointLimits
from app.model.points import GRID, SITE, AssetPoints
from app.model.site import Site

_FREQUENCY_SHARE = 0.25
_UNBALANCED_SHARE, _BALANCED_SHARE = 0.2, 0.1
"""Of the power that flows. Losses, meters' errors and the moments between the readings stay below the second."""


class Judge:
    def __init__(self, site: Site | None) -> None:
        self.site = site
        self._ranges = ranges(site) if site else {}
        self._points = site.points() if site else None
        self._limits = SetpointLimits(site, lambda _point: None) if site else None

    def is_used(self, point: str, side: str) -> bool:
        return self._points is None or (point in self._points and ROLES[side] in self._points[point].roles)

    def is_plausible(self, point: str, value: float) -> bool:
        return not self.why_implausible(point, value)

    def why_implausible(self, point: str, value: float) -> str:
        """Empty if it is plausible."""
        valid: ValidRange = self._ranges.get(point) or range_without_site(point)
        if point == SITE.frequency_hz and value:  # the service takes any that a collapsing island could show
            nominals_hz = (self.site.frequency_hz,) if self.site else (50, 60)
            if all(abs(value - hz) > _FREQUENCY_SHARE * hz for hz in nominals_hz):
                return f"{value:g} Hz is far from {' and '.join(f'{hz:g}' for hz in nominals_hz)} Hz"
        if valid.holds(float(valid.settled(np.array(value)))):
            return ""
        if valid.is_flag:
            return f"{value:g} is not a flag; `bit`, `states` or `above` makes one"
        return f"{value:.10g} is outside {valid.low:g} to {valid.high:g}, the range {valid.basis}"

    def check_setpoint(self, check: PointCheck, row: Written, reach: tuple[float, float], has_timer: bool) -> None:
        """`reach` is the range of values that the device's register can hold."""
        point, note = check.point, check.notes.append
        if is_start_stop(point):
            is_generator = self.site and any(point == unit.points.running for unit in self.site.generators)
            if row.safe is not None and row.safe <= 0.5 and (is_generator or not self.site):
                note("its `safe` is never written, since the safe state does not stop a generator")
            return
        is_battery = self.site and any(point == battery.points.kw for battery in self.site.batteries)
        if is_battery and row.safe is None and not has_timer:
            note("with neither `safe` nor `revert`, the battery keeps its last power when set-points end")
        if self._limits and point in self._limits:
            low, high = self._limits.filed(point)
            if any(isfinite(edge) and not reach[0] <= edge <= reach[1] for edge in (low, high)):
                note(f"its type and scale hold {reach[0]:g} to {reach[1]:g}, but the site allows {low:g} to {high:g}")
                check.verdict = "doubtful"
            if row.safe is not None and not low <= row.safe <= high:
                note(f"its `safe` is outside the site's {low:g} to {high:g}, and is held to that")

    def check_balance(self, checks: Sequence[PointCheck]) -> None:
        """A battery or a tie is plausible with either sign, so only the balance of all powers shows a reversed one."""
        if (site := self.site) is None:
            return
        read = {check.point: check for check in checks if check.side == "read" and check.verdict == "plausible"}
        for load in site.loads:
            if load.points.kw not in read and load.points.demand_kw in read:
                read[load.points.kw] = read[load.points.demand_kw]
        signs = {asset.points.kw: -1 if asset.points.draws else 1 for asset in site.assets}
        signs |= {GRID.kw: 1} if site.grid else {}
        if not signs.keys() <= read.keys():
            return
        fed_kw = {point: sign * (read[point].value or 0.0) for point, sign in signs.items()}
        surplus_kw, flow_kw = sum(fed_kw.values()), sum(map(abs, fed_kw.values())) / 2
        for inverter in site.inverters:
            dc_kw = sum(fed_kw[AssetPoints.of(name).kw] for name in inverter.assets)
            surplus_kw -= dc_kw - inverter.ac_kw(dc_kw)
        for point in [battery.points.kw for battery in site.batteries] + [GRID.kw] * bool(site.grid):
            turned_kw = surplus_kw - 2 * fed_kw[point]
            if abs(surplus_kw) > _UNBALANCED_SHARE * flow_kw and abs(turned_kw) < _BALANCED_SHARE * flow_kw:
                read[point].verdict = "doubtful"
                sense = "import" if point == GRID.kw else "discharge"
                read[point].notes.append(
                    f"the powers miss their balance by {abs(surplus_kw):.4g} kW, and would meet it with this sign "
                    f"reversed: {sense} is positive, and a negative scale turns it"
                )
