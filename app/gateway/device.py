"""What the gateway needs of a device, whatever it speaks."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from app.gateway.config.file import GatewayFile
from app.gateway.notices import Notices
from app.gateway.setpoints.orders import StandingOrders
from app.gateway.state import GatewayState

Polled = Mapping[str, float | None]
"""The new readings, by point. None is a point for which the device says that it has no value."""


class DeviceError(Exception):
    """A device cannot be reached, or has refused a request. The text says why, for an operator."""


class Surroundings(NamedTuple):
    """What all the devices of a gateway share."""

    file: GatewayFile
    orders: StandingOrders
    state: GatewayState
    notices: Notices


class Device(Protocol):
    id: str

    @property
    def assets(self) -> set[str]:
        """The ids of those that it reads or writes."""

    @property
    def written(self) -> set[str]:
        """The points that it writes."""

    @property
    def is_engaged(self) -> bool:
        """Whether it may still have a set-point of this run's, and not its safe value."""

    async def open(self) -> None:
        """Raises DeviceError only for what waiting cannot mend, such as a port that is taken."""

    async def read(self, at_once: bool = False) -> Polled:
        """Raises DeviceError while the device is offline. `at_once` tries even one that is resting after a failure."""

    async def write(self) -> None:
        """Bring the device in line with the standing orders. It is called at each poll, and whenever they change."""

    async def close(self) -> None: ...
