"""All of a plant's devices, as the units of one Modbus server."""

from collections.abc import Sequence

from app.gateway.config.registers import Table
from app.gateway.modbus.wire import NO_SUCH_UNIT, RefusedError
from app.model.errors import InputError
from sim.devices.device import SimulatedDevice
from sim.plant.setpoints import Values

_MOST_UNITS = 247


class DeviceBank:
    def __init__(self, devices: Sequence[SimulatedDevice]) -> None:
        if len(devices) > _MOST_UNITS:
            raise InputError.at("the site", f"needs {len(devices)} devices, and Modbus has {_MOST_UNITS} unit ids")
        self.units = dict(enumerate(devices, start=1))
        self._shown = {point for device in devices for point in device.shown}

    def show(self, values: Values) -> None:
        if unplaced := values.keys() - self._shown:
            raise InputError.at(min(unplaced), "is read by the plant, but no simulated device has a register for it")
        for device in self.units.values():
            device.show(values)

    def setpoints(self) -> dict[str, float]:
        return {point: value for device in self.units.values() for point, value in device.setpoints().items()}

    def pass_time(self, time_s: float) -> None:
        for device in self.units.values():
            device.pass_time(time_s)

    def get(self, unit: int, table: Table, address: int, count: int) -> Sequence[int]:
        return self._device(unit).get(table, address, count)

    def put(self, unit: int, table: Table, address: int, words: Sequence[int]) -> None:
        self._device(unit).put(table, address, words)

    def _device(self, unit: int) -> SimulatedDevice:
        if unit not in self.units:
            raise RefusedError(NO_SUCH_UNIT[-1])
        return self.units[unit]
