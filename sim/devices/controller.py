"""A plant's readings and set-points, carried through its devices and a real gateway, in lock step on simulated time."""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager
from math import inf
from pathlib import Path
from typing import Any, TypeVar

from app.gateway.clock import GatewayClock
from app.gateway.config.loading import load_gateway
from app.gateway.modbus.wire import ModbusServer
from app.gateway.rest import LinkError
from app.gateway.runtime import Gateway
from app.model.points import GRID
from app.model.series import Series
from app.model.setpoints import Alarm
from app.model.site import Site
from sim.devices.bank import DeviceBank
from sim.devices.device import SimulatedDevice
from sim.devices.gateway_file import gateway_file
from sim.plant.client import RETRY_PAUSES_S, Reading, ServiceError, SiteClient, connect
from sim.plant.setpoints import ReceivedSetpoints, Values

Result = TypeVar("Result")

HOST = "127.0.0.1"
_FAST_POLL_S = 0.01
"""The fast loop tells one reading from the next by its time."""


class SimulatedClock(GatewayClock):
    is_simulated = True

    def __init__(self) -> None:
        self.time_s = 0.0

    def now_s(self) -> float:
        return self.time_s

    def steady_s(self) -> float:
        return self.time_s

    def align(self, service_s: float, round_trip_s: float) -> None:
        """The service's Date header tells the real time."""


class DeviceController:
    """The devices and the gateway live on `loop`, so that the devices answer other clients while the plant waits.

    The site, its history, its forecasts and the simulated clock are not a gateway's business, and go by `rest`.
    """

    def __init__(
        self, rest: SiteClient, bank: DeviceBank, gateway: Gateway, port: int, loop: asyncio.AbstractEventLoop
    ) -> None:
        assert isinstance(gateway.orders.clock, SimulatedClock)
        self.gateway, self.bank, self.port = gateway, bank, port
        self.is_linked = True
        self._rest, self._loop, self._clock = rest, loop, gateway.orders.clock
        self._reading: Values = {}
        self._source, self._due_s = "plant", -inf
        """Who decided the set-points that the gateway last fetched, and when their first step ends."""

    def register(self, start_s: int) -> None:
        self._rest.register(start_s)
        self._run(self._over_link(self.gateway.fetcher.fetch))  # it maps SunSpec models by the site

    def send_history(self, readings: Sequence[Reading]) -> list[dict[str, Any]]:
        return self._rest.send_readings(readings)

    def send_forecast(self, series: Series, issued_s: int) -> None:
        self._rest.send_forecast(series, issued_s)

    def send_readings(self, readings: Sequence[Reading]) -> list[dict[str, Any]]:
        """A device has no time stamps, so a late reading counts as a present one. The gateway logs any refusal."""
        for time_s, values in readings:
            self._reading = values
            self._run(self._poll_and_store(time_s))
        return []

    def move_clock(self, time_s: int) -> tuple[ReceivedSetpoints | None, list[str]]:
        if self.is_linked:
            self._run(self._over_link(self.gateway.report))
        served, missing = self._rest.move_clock(time_s)
        if self.is_linked and served:
            self._source, self._due_s = served.source, served.steps[0][0]
        return self._received(self._run(self._fetch_and_write(time_s))), missing

    def follow_meter(self, time_s: int, point: Values) -> ReceivedSetpoints | None:
        """Its readings are never stored: the next reading's poll replaces them."""
        fresh = {name: value for name, value in point.items() if name in self._reading or name == GRID.kw}
        return self._received(self._run(self._follow(time_s, {**self._reading, **fresh})))

    def open_alarms(self) -> Sequence[Alarm]:
        return self._rest.open_alarms()

    def failures(self) -> list[str]:
        return []

    def _received(self, values: Values) -> ReceivedSetpoints | None:
        """What is in a register holds until it is changed. No device takes an order of shedding."""
        return ReceivedSetpoints(values, self._source, [(self._due_s, values), (inf, values)], {}) if values else None

    def _run(self, work: Coroutine[Any, Any, Result]) -> Result:
        return _run_on(self._loop, work)

    def _pass_time(self, time_s: float) -> None:
        self._clock.time_s = max(self._clock.time_s, time_s)
        self.bank.pass_time(self._clock.time_s)

    async def _poll_and_store(self, time_s: int) -> None:
        self._pass_time(time_s)
        self.bank.show(self._reading)
        await self.gateway.read_devices()
        self.gateway.reporter.store()

    async def _fetch_and_write(self, time_s: int) -> Values:
        self._pass_time(time_s)
        if self.is_linked:
            await self._over_link(self.gateway.fetcher.fetch)
        await self.gateway.write_devices()
        return self.bank.setpoints()

    async def _follow(self, time_s: int, values: Values) -> Values:
        """Empty if the gateway has changed nothing."""
        before = self.bank.setpoints()
        self._pass_time(max(time_s, self._clock.time_s) + _FAST_POLL_S)
        self.bank.show(values)
        await self.gateway.read_devices()
        await self.gateway.write_devices()
        return {} if (after := self.bank.setpoints()) == before else after

    @staticmethod
    async def _over_link(call: Callable[[], Awaitable[None]]) -> None:
        """Simulated time stands still for a service that is slow or restarts, as it does without a gateway."""
        pauses_s = list(RETRY_PAUSES_S)
        while True:
            try:
                return await call()
            except LinkError as error:
                if not pauses_s:
                    raise ServiceError(f"the gateway has failed: {error}") from None
            await asyncio.sleep(pauses_s.pop(0))


@contextmanager
def through_devices(
    site: Site, devices: Sequence[SimulatedDevice], url: str, key: str, file: Path
) -> Iterator[DeviceController]:
    """Serve the devices on loopback, write the gateway's `file` for them, and start a gateway on it."""
    bank, stack = DeviceBank(devices), AsyncExitStack()

    async def start() -> tuple[Gateway, int]:
        server = ModbusServer(bank)
        stack.push_async_callback(server.close)
        port = await server.listen(HOST, 0)
        file.write_text(gateway_file(site, url, HOST, port, bank.units), "utf-8")
        return await stack.enter_async_context(Gateway(load_gateway(file), key, SimulatedClock())), port

    with connect(url, key) as http, _loop_on_a_thread() as loop:
        try:
            yield DeviceController(SiteClient(http, site), bank, *_run_on(loop, start()), loop)
        finally:
            _run_on(loop, stack.aclose())


def _run_on(loop: asyncio.AbstractEventLoop, work: Coroutine[Any, Any, Result]) -> Result:
    try:
        future = asyncio.run_coroutine_threadsafe(work, loop)
    except RuntimeError:  # the loop has closed under the plant's thread
        work.close()
        raise
    return future.result()


@contextmanager
def _loop_on_a_thread() -> Iterator[asyncio.AbstractEventLoop]:
    """At the end, whatever is still running on it is cancelled."""
    runner, stop = asyncio.Runner(loop_factory=asyncio.new_event_loop), asyncio.Event()
    loop = runner.get_loop()

    def run() -> None:
        with runner:
            runner.run(stop.wait())

    thread = threading.Thread(target=run, name="devices", daemon=True)
    thread.start()
    try:
        yield loop
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join()
