"""One power flow of a site, from point values."""

from collections.abc import Mapping

from app.model.points import GRID
from app.model.site import Site
from app.physics.flow.droop_lines import Values, droop_line
from app.physics.flow.one_bus import solve_one_bus
from app.physics.flow.status import FlowState, FlowStatus


class SiteFlow:
    """With a `slack`, that bus holds 1 pu and supplies the rest; otherwise the grid does, or an island's units."""

    def __init__(self, site: Site, slack: str | None = None) -> None:
        self._site = site
        self._has_slack = slack is not None
        self._network = None
        if site.network:
            from app.physics.flow.network_flow import NetworkFlow  # brings in numba, which one bus does not need

            self._network = NetworkFlow(site, slack)

    def solve(
        self,
        values: Values,
        ranges: Mapping[str, tuple[float, float]] | None = None,
        limits: bool = True,
        regulating: Mapping[str, float] | None = None,
    ) -> FlowState:
        """`values` holds what loads and renewables draw and make, and the units' set-points and statuses.

        `ranges` narrows units' real power further than their ratings do. Unless the site is an island, the units in
        `regulating` keep their buses at those voltages, with whatever reactive power that takes.
        """
        site = self._site
        tied = self._has_slack or (site.grid is not None and values.get(GRID.connected, 1) > 0.5)
        if not tied and not any(unit.grid_forming and unit.is_on_line(values) for unit in site.units):
            return FlowState(FlowStatus.DARK)
        lines = {}
        for unit in site.units:
            line = droop_line(unit, values, site.frequency_hz, limits)
            if ranges and unit.id in ranges and unit.is_on_line(values):
                line = line.narrowed(*ranges[unit.id])
            lines[unit.id] = line.fixed() if tied or not unit.grid_forming else line
        if self._network is None:
            return solve_one_bus(site, values, lines, tied)
        return self._network.solve(values, lines, tied, limits, regulating or {})
