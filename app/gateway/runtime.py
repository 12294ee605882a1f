"""The gateway at work. Each device has a task of its own, so that a dead one delays no other."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import AsyncExitStack, suppress
from math import inf
from typing import Self

from app.gateway.clock import GatewayClock
from app.gateway.config.file import DeviceEntry, ModbusEntry, MqttEntry
from app.gateway.config.loading import LoadedFile
from app.gateway.device import Device, DeviceError, Polled, Surroundings
from app.gateway.modbus.line import ModbusLine
from app.gateway.modbus.plc_server import PlcServer
from app.gateway.modbus.polled_device import ModbusDevice
from app.gateway.mqtt.topic_device import MqttDevice
from app.gateway.notices import Notices
from app.gateway.reporting import Reporter
from app.gateway.rest import KEY_VARIABLE, LinkError, RestClient
from app.gateway.setpoints.fetching import SetpointFetcher
from app.gateway.setpoints.orders import StandingOrders
from app.gateway.state import GatewayState
from app.model.errors import InputError
from app.model.setpoints import Step

log = logging.getLogger(__name__)

_FAILURES_WHEN_OFFLINE = 2
_STORE_AT_S = 0.4
"""Within each second. Polls begin on the second, so most have been answered by then."""
_RETRY_S = 2
_RELEASE_S, _RELEASE_PAUSE_S = 6, 0.25
_LAST_REPORT_S = 2


class _Station:
    """A device, and how it has been doing."""

    def __init__(self, device: Device, may_write: bool) -> None:
        self.device, self.may_write = device, may_write
        self.failures = 0
        self.is_judged = False
        """Whether it has been found to answer, or to be offline."""
        self.points: set[str] = set()
        self.has_new_orders = asyncio.Event()


class Gateway:
    """Use it as an async context manager. `run` keeps time by itself; a simulation calls the steps one by one."""

    def __init__(self, loaded: LoadedFile, key: str, clock: GatewayClock | None = None) -> None:
        self._loaded, self._file, self._key = loaded, loaded.file, key
        self.notices = Notices()
        self.orders = StandingOrders(self._file, clock or GatewayClock(), self.notices)
        self._stations: list[_Station] = []
        self._writable: set[str] = set()
        self._lines: dict[str, ModbusLine] = {}
        self._step: Step | None = None
        self._report_now, self._fetch_now = asyncio.Event(), asyncio.Event()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            rest = RestClient(self._file.service, self._key, self.orders.clock)
            stack.push_async_callback(rest.close)
            most_bytes = int(self._file.buffer_megabytes * 2**20)
            state = GatewayState(self._loaded.state_path, self._file.service.site, most_bytes, self.notices)
            stack.callback(state.close)
            around = Surroundings(self._file, self.orders, state, self.notices)
            self.reporter, self.fetcher = Reporter(rest, around), SetpointFetcher(self._loaded, rest, around)
            for index, entry in enumerate(self._file.devices):
                own_file = self._file.model_copy(update={"writes": self._file.writes and entry.writes})
                try:
                    await (device := self._device(entry, around._replace(file=own_file))).open()
                except DeviceError as error:
                    raise InputError([self._loaded.fault(("devices", index), str(error))]) from None
                stack.push_async_callback(device.close)
                self._stations.append(_Station(device, own_file.writes))
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_error: object) -> None:
        await self._stack.aclose()

    async def run(self, stop: asyncio.Event) -> bool:
        """Until `stop`. However it ends, the devices get their safe values. False if one is not known to have them."""
        loops = [self._keep_storing(), self._keep_reporting(), self._keep_fetching(), stop.wait()]
        tasks = [asyncio.create_task(loop) for loop in (*loops, *self.device_loops())]
        try:
            ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            is_safe = await self.release_devices()
            await self._last_report()
        for task in ended:
            task.result()
        return is_safe

    def device_loops(self) -> list[Coroutine[None, None, None]]:
        return [self._keep_polling(station) for station in self._stations]

    async def read_devices(self) -> None:
        await asyncio.gather(*map(self._read, self._stations))

    async def write_devices(self) -> None:
        await asyncio.gather(*map(self._write, self._stations))

    async def report(self) -> None:
        """All that is stored, and the alarms. Raises LinkError."""
        is_all = False
        while not is_all:
            is_all = await self.reporter.send()
            self._fetch_now.set()
            if all(station.is_judged for station in self._stations):  # lest a restart clear an alarm and open it anew
                await self.reporter.send_alarms({asset for each in self._stations for asset in each.device.assets})

    async def release_devices(self) -> bool:
        """Give every point its safe value. False if a device may have been left with a set-point."""
        self.fetcher.give_up()
        stations = [station for station in self._stations if station.may_write and station.device.written]
        causes: dict[str, str] = {}
        with suppress(TimeoutError):
            async with asyncio.timeout(_RELEASE_S):
                # Those that answer are written first, lest dead units on the same line use up the time.
                await asyncio.gather(*(self._write(station) for station in stations if not station.failures))
                await asyncio.gather(*(self._release(station, causes) for station in stations))
        engaged = [station.device.id for station in stations if station.device.is_engaged]
        for name in engaged:
            log.error("%s may not be in its safe state: %s", name, causes.get(name, "it has not shown its safe values"))
        return not engaged

    async def _release(self, station: _Station, causes: dict[str, str]) -> None:
        device = station.device
        await asyncio.sleep(_RELEASE_PAUSE_S * bool(station.failures))
        while True:
            try:
                self._take(await device.read(at_once=True))
            except DeviceError as error:
                causes[device.id] = str(error)
            await self._write(station)
            if not device.is_engaged:
                return
            await asyncio.sleep(_RELEASE_PAUSE_S)

    async def _last_report(self) -> None:
        self.reporter.store()
        with suppress(LinkError, TimeoutError):  # what is not sent stays on disk
            async with asyncio.timeout(_LAST_REPORT_S):
                await self.reporter.send()

    def _device(self, entry: DeviceEntry, around: Surroundings) -> Device:
        if isinstance(entry, ModbusEntry):
            return ModbusDevice(entry, self._lines.setdefault(entry.modbus.line, ModbusLine()), around)
        if isinstance(entry, MqttEntry):
            return MqttDevice(entry, self._loaded.path.parent, around)
        return PlcServer(entry, around, self._take_and_store)

    def _take(self, polled: Polled) -> None:
        self.reporter.take(polled)
        for point, value in polled.items():
            self.orders.readings.note(point, value)

    def _take_and_store(self, polled: Polled) -> None:
        self._take(polled)
        self.reporter.store()
        self._steer()

    async def _read(self, station: _Station) -> None:
        device = station.device
        try:
            polled = await device.read()
        except DeviceError as error:
            station.failures += 1
            if station.failures >= _FAILURES_WHEN_OFFLINE:
                station.is_judged = True
                self.notices.alarm("device-offline", device.id, device.assets, f"{device.id} is offline: {error}")
                self.orders.readings.forget(station.points)
                self._writable -= device.written
            return
        station.failures, station.is_judged = 0, True
        station.points |= polled.keys()
        self._writable |= device.written if station.may_write else set()
        self.notices.end("device-offline", device.id, f"{device.id} is back")
        self._take(polled)

    async def _write(self, station: _Station) -> None:
        self._steer()
        station.has_new_orders.clear()
        if station.may_write:
            with suppress(DeviceError):  # the next poll finds it gone, or else the point's own alarm opens
                await station.device.write()

    def _steer(self) -> None:
        """Run the fast loop, and wake the devices whose orders have changed."""
        step, before = self.orders.step, self._step
        moved = self.orders.follow_meter(self._writable)
        self._step = step
        if before and not step:
            log.warning("No set-points hold now%s", ", so points get their safe values" * self._file.writes)
        elif step and not before:
            log.info("Set-points hold%s", "" if self._file.writes else ", and are not written, as `writes` is false")
        for station in self._stations:
            if step is not before or (moved and moved & station.device.written):
                station.has_new_orders.set()

    async def _keep_polling(self, station: _Station) -> None:
        period_s = self._file.poll_seconds
        while True:
            await self._read(station)
            await self._write(station)
            # A device that has failed is tried again soon, however seldom it is polled.
            due_s = time.monotonic() + _until_next_s(min(period_s, _RETRY_S) if station.failures else period_s)
            while await _woken(station.has_new_orders, due_s - time.monotonic()):
                await self._write(station)

    async def _keep_storing(self) -> None:
        sent_s = -inf
        while True:
            await asyncio.sleep(_until_next_s(1, _STORE_AT_S))
            self.reporter.store()
            self._steer()
            if self.reporter.has_news or time.monotonic() - sent_s > self._file.report_seconds - 0.5:
                sent_s = time.monotonic()
                self._report_now.set()

    async def _keep_reporting(self) -> None:
        while True:
            await self._report_now.wait()
            self._report_now.clear()
            while not await self._try("report", self.report, "Readings wait on disk", "Readings are being sent again"):
                await asyncio.sleep(_RETRY_S)

    async def _keep_fetching(self) -> None:
        while True:
            self._fetch_now.clear()
            fetched = await self._try("fetch", self.fetcher.fetch, "No new set-points", "Set-points arrive again")
            self._steer()
            is_late = not fetched or not self.orders.steps or self.orders.step is not self.orders.steps[0]
            await _woken(self._fetch_now, _RETRY_S if is_late else self._until_step_ends_s())

    def _until_step_ends_s(self) -> float:
        return min(self.orders.steps[0].valid_until_s - self.orders.clock.now_s(), self._file.report_seconds + 1)

    async def _try(self, name: str, call: Callable[[], Awaitable[None]], trouble: str, relief: str) -> bool:
        try:
            await call()
        except LinkError as error:
            if error.status in (401, 403) and self.orders.site is None:  # it has never worked, so someone is watching
                raise InputError.at(KEY_VARIABLE, str(error)) from None
            self.notices.warn("link", name, f"{trouble}: {error}")
            return False
        self.notices.end("link", name, relief)
        return True


def _until_next_s(period_s: float, phase_s: float = 0) -> float:
    """Until the clock next stands at a whole number of periods. A timer that fired a little early is not run twice."""
    left_s = period_s - (time.time() - phase_s) % period_s
    return left_s if left_s > 0.02 * min(period_s, 1) else left_s + period_s


async def _woken(event: asyncio.Event, within_s: float) -> bool:
    if within_s <= 0:
        return False
    with suppress(TimeoutError):
        async with asyncio.timeout(within_s):
            return await event.wait()
    return False
