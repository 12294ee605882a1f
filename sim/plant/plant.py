"""The equipment of one site, from step to step."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from app.model.points import GRID, SITE, AssetPoints, LoadPoints
from app.model.site import Site
from sim.plant.faults import SOUND, Impairment
from sim.plant.operating_point.balance import Balance, OnLine, PlantInputs, balance
from sim.plant.operating_point.network import PlantNetwork
from sim.plant.setpoints import Values, own_droop
from sim.plant.truth import AS_FILED, PlantFile
from sim.plant.units import SimulatedBattery, SimulatedGenerator


class Plant:
    """`site` is the plant as it really is. It moves in `samples` equal spans a step."""

    def __init__(
        self, site: Site, shed_costs: Mapping[str, float], truth: PlantFile = AS_FILED, samples: int = 1
    ) -> None:
        self.site, self.truth, self.samples = site, truth, samples
        self.impairments: Mapping[str, Impairment] = {}
        """By asset id. They act from the next set-points on."""
        self.is_overridden = False
        """Set-points do not say which unit an operator holds, so while one is held no battery keeps a grid rule."""
        minutes = site.control.step_minutes
        self._generators = [SimulatedGenerator(unit, minutes, samples, truth.seed) for unit in site.generators]
        self._batteries = [SimulatedBattery(unit, minutes, samples) for unit in site.batteries]
        self._parts: list[SimulatedGenerator | SimulatedBattery] = [*self._generators, *self._batteries]
        self._by_rank = sorted(site.loads, key=lambda load: shed_costs[load.id])
        self._setpoints = self._own_droop = own_droop(site)
        self._caps_kw: dict[str, float] = {}
        self._export_limiters_kw: dict[str, float] = {}
        self._loads_running = {load.points.running: 0.0 for load in site.deferrable_loads}
        self.dropped: list[str] = []
        """The deferrable loads that drew less than they were told to at the last operating point."""
        self._network = PlantNetwork(site) if site.network else None

    def apply_setpoints(self, time_s: int, setpoints: Values, conditions: Values) -> None:
        self._meet(conditions)
        self._setpoints = self._obeyed(setpoints)
        for generator in self._generators:
            if conditions[generator.unit.points.available]:
                generator.apply_setpoints(time_s, setpoints.get(generator.unit.points.running, generator.running) > 0.5)
            else:
                generator.trip()

    def _meet(self, conditions: Values) -> None:
        for part in self._parts:
            part.meet(conditions, self.impairments.get(part.unit.id, SOUND))
        impaired = [(own, self.impairments[own.id]) for own in self.site.renewables if own.id in self.impairments]
        self._caps_kw = {source.id: source.rated_kw * wrong.rating_share for source, wrong in impaired}
        self._export_limiters_kw = {source.id: wrong.export_kw for source, wrong in impaired}

    def _obeyed(self, setpoints: Values) -> dict[str, float]:
        """The set-points that the assets take, and their own in place of the rest."""
        values = {**self._own_droop, **setpoints}
        for part in self._parts:
            unit, points = part.unit, part.unit.points
            if unit.accepts != "droop" or part.held_kw is not None:
                values |= {gain: self._own_droop[gain] for gain in (points.hz_per_kw, points.pu_per_kvar)}
            if part.held_kw is not None or unit.accepts == "start-stop":
                values |= {point: self._own_droop[point] for point in (points.kvar, points.voltage_pu)}
                values[points.kw] = unit.rating_kw if part.held_kw is None else part.held_kw
        for asset_id, impairment in self.impairments.items():
            if impairment.ignores_limit:
                values.pop(LoadPoints.of(asset_id).limit_kw, None)
                values.pop(LoadPoints.of(asset_id).shed_kw, None)
        return values

    def manual_setpoints(self, conditions: Values) -> dict[str, float]:
        """What an operator does before the first set-points: keep what runs, and start more until it is enough."""
        self._meet(conditions)
        inputs = self._inputs(conditions)
        short_kw = sum(map(inputs.wanted_kw, self.site.loads))
        short_kw -= sum(conditions[source.points.available_kw] for source in self.site.renewables)
        short_kw -= sum(high_kw for unit, _, high_kw in inputs.units if unit.grid_forming)
        if self.site.grid and inputs.connected:
            short_kw = 0.0 if self.site.grid.max_import_kw is None else short_kw - self.site.grid.max_import_kw
        formed, setpoints = inputs.can_be_live, {}
        for generator in self._generators:
            unit = generator.unit
            setpoints[unit.points.kw] = generator.kw
            needed = unit.must_run or (unit.grid_forming and (short_kw > 0 or not formed))
            if needed and not generator.running and generator.held_kw is None and conditions[unit.points.available]:
                setpoints[unit.points.running] = 1.0
                short_kw, formed = short_kw - generator.range_kw()[1], formed or unit.grid_forming
        return setpoints

    def settle(self, conditions: Values, shed_first: Sequence[str] = (), least_shed_kw: float = 0) -> dict[str, float]:
        """The operating point in these conditions. A blackout trips every generator."""
        inputs = self._inputs(conditions)
        if shed_first:
            places = {load_id: place for place, load_id in enumerate(shed_first)}
            inputs = replace(inputs, shed_order=sorted(self._by_rank, key=lambda x: places.get(x.id, len(places))))
        if self._network:
            settled, flow = self._network.settle(inputs, least_shed_kw)
        else:
            settled = balance(inputs, 0.0, least_shed_kw)
            flow = {SITE.loss_kw: settled.inverter_loss_kw if settled else 0.0}
        if settled is None:
            settled = self._black_out()
        self._note_loads(inputs, settled)
        return {**flow, **_points(inputs, settled), **self.state()}

    def _note_loads(self, inputs: PlantInputs, settled: Balance) -> None:
        """One with no `min_kw` can run at no power, if that is what it was told."""
        loads = self.site.deferrable_loads
        self.dropped = [load.id for load in loads if settled.kw[load.id] < inputs.drawn_kw(load)]
        for load in loads:
            idles = self._setpoints.get(load.points.running, 0) > 0.5 and load.id not in self.dropped
            self._loads_running[load.points.running] = float(settled.kw[load.id] > 0 or idles)

    def advance(self, point: dict[str, float]) -> dict[str, float]:
        """Hold an operating point for a sample. Returns it with the state of charge at the sample's end."""
        for part in self._parts:
            part.advance(point[part.unit.points.kw])
        return point | self.state()

    def state(self) -> dict[str, float]:
        state = {point: value for part in self._parts for point, value in part.state()} | self._loads_running
        if self.site.control.balance_run_hours:
            state |= {generator.unit.points.run_hours: generator.run_hours for generator in self._generators}
        return state

    def hidden_state(self) -> dict[str, float]:
        """The true limit points and `remote` of the units that the plant file derates or puts in manual."""
        faults = {(fault.asset, fault.kind) for fault in self.truth.faults}
        values: dict[str, float] = {}
        for part in self._parts:
            if (part.unit.id, "derated") in faults:
                values |= part.ratings()
            if (part.unit.id, "manual") in faults:
                values[part.unit.points.remote] = float(part.held_kw is None)
        return values

    def _inputs(self, conditions: Values) -> PlantInputs:
        units = [
            OnLine(part.unit, *part.range_kw())
            for part in self._parts
            if conditions[part.unit.points.available] and (isinstance(part, SimulatedBattery) or part.running)
        ]
        connected = bool(conditions.get(GRID.connected))
        quirks = self._caps_kw, self._export_limiters_kw, self.truth.sagging_frequency
        held = [part.unit.id for part in self._batteries if self.is_overridden or part.held_kw is not None]
        return PlantInputs(self.site, conditions, self._setpoints, units, connected, self._by_rank, *quirks, held)

    def _black_out(self) -> Balance:
        for generator in self._generators:
            if generator.running:
                generator.trip()
        ids = [asset.id for asset in self.site.assets] + [GRID.asset_id] * bool(self.site.grid)
        ids += [inverter.id for inverter in self.site.inverters]
        return Balance(dict.fromkeys(ids, 0.0), frequency_hz=0.0)


def _points(inputs: PlantInputs, settled: Balance) -> dict[str, float]:
    points = {AssetPoints.of(asset_id).kw: kw for asset_id, kw in settled.kw.items()}
    for load in inputs.site.loads:
        points[load.points.shifted_kw] = inputs.shifted_kw(load)
        points[load.points.shed_kw] = inputs.wanted_kw(load) - settled.kw[load.id]
    return points | {SITE.frequency_hz: settled.frequency_hz, SITE.surplus_kw: settled.surplus_kw}
