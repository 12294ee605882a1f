"""A plant that runs itself while the service is in shadow."""

from collections.abc import Sequence
from typing import Any

from app.model.series import Series
from app.model.setpoints import Alarm
from app.model.site import Site
from sim.commands.in_process import InProcessController
from sim.commands.rivals import under_control
from sim.plant.alarms import AlarmSource
from sim.plant.client import Controller, LocalController, Reading
from sim.plant.setpoints import ReceivedSetpoints, Values

OWN_RULE = "load-following"
_BATCH = 2000


class WithOwnControl:
    """The plant follows `client` whenever that gives orders, and otherwise a rule of its own, which needs no link."""

    def __init__(self, client: Controller, site: Site) -> None:
        self.is_linked = True
        self._client, self._own = client, InProcessController(under_control(site, OWN_RULE))
        self._gateway = client if isinstance(client, LocalController) else None
        self._unsent: list[Reading] = []
        self._is_live = False

    def register(self, start_s: int) -> None:
        self._client.register(start_s)

    def send_forecast(self, series: Series, issued_s: int) -> None:
        self._own.send_forecast(series, issued_s)
        self._client.send_forecast(series, issued_s)

    def send_history(self, readings: Sequence[Reading]) -> list[dict[str, Any]]:
        self._own.send_readings(readings)
        return self._gateway.send_history(readings) if self._gateway else self._client.send_readings(readings)

    def send_readings(self, readings: Sequence[Reading]) -> list[dict[str, Any]]:
        """Both read them alike, so what its own control refuses stands for what the service will."""
        if self._gateway:
            self._gateway.send_readings(readings)
        else:
            self._unsent += readings
        return self._own.send_readings(readings)

    def move_clock(self, time_s: int) -> tuple[ReceivedSetpoints | None, list[str]]:
        if self._gateway:
            self._gateway.is_linked = self.is_linked
        while self._unsent and self.is_linked:
            self._client.send_readings(self._unsent[:_BATCH])
            del self._unsent[:_BATCH]
        orders, missing = self._client.move_clock(time_s)
        if self._gateway or self.is_linked:
            self._is_live = orders is not None
        else:
            orders = None
        if not self._is_live:
            return self._own.move_clock(time_s)
        self._own.stand_by()
        return orders, missing

    def follow_meter(self, time_s: int, point: Values) -> ReceivedSetpoints | None:
        return self._gateway.follow_meter(time_s, point) if self._gateway and self._is_live else None

    def open_alarms(self) -> Sequence[Alarm]:
        return self._client.open_alarms() if isinstance(self._client, AlarmSource) else ()

    def failures(self) -> list[str]:
        return [*self._client.failures(), *(f"The plant's own control: {text}" for text in self._own.failures())]
