"""The gateway's file, and a device's entry in it."""

from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Literal

import httpx
from pydantic import AfterValidator, Field

from app.gateway.config.fields import WHOLE
from app.gateway.config.registers import MOST_REGISTERS, Place, ReadRegister, WriteRegister
from app.gateway.config.topics import ReadTopic, WriteTopic
from app.model.base import Conflicts, Id, Part, Text

MAX_DEVICES = 1000


def _web_address(text: str) -> str:
    try:
        url = httpx.URL(text)
        is_sound = url.scheme in ("http", "https") and url.host and not url.query and 0 < (url.port or 80) <= 65535
    except (httpx.InvalidURL, UnicodeError):
        is_sound = False
    if not is_sound:
        raise ValueError("must be an address such as http://127.0.0.1:8000")
    if url.userinfo:
        raise ValueError("must not hold a password; the key comes from EMS_GATEWAY_KEY")
    return text.rstrip("/")


def _host_name(text: str) -> str:
    if text.count(":") == 1 or "/" in text or not text.isprintable() or " " in text:
        raise ValueError("must be a bare name or IP address; the port has a field of its own")
    try:
        text.encode("idna")
    except UnicodeError:
        raise ValueError("is not a host's name or IP address") from None
    return text


Host = Annotated[str, Field(min_length=1, max_length=253), AfterValidator(_host_name)]
Port = Annotated[int, Field(ge=1, le=65535), WHOLE]
UnitId = Annotated[int, Field(ge=0, le=255), WHOLE]
FileName = Annotated[Text, Field(min_length=1)]
Seconds = Annotated[float, Field(ge=0.05, le=3600), WHOLE]


class ServiceLink(Part):
    url: Annotated[Text, AfterValidator(_web_address)]
    site: Id


class ModbusLink(Part):
    host: Host | None = None
    port: Port = 502
    framing: Literal["tcp", "rtu"] = "tcp"
    """With `host`. `rtu` is for a converter that passes a serial line's bytes on as they are."""
    serial: FileName | None = None
    """A serial port, in place of `host`."""
    baud: Annotated[int, Field(ge=300, le=4_000_000), WHOLE] = 9600
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    unit: UnitId = 1
    timeout_seconds: float = Field(default=1, ge=0.05, le=30)
    gap_seconds: float = Field(default=0.005, ge=0, le=10)
    """The pause on the connection between an answer and the next request."""
    max_registers: Annotated[int, Field(ge=4, le=MOST_REGISTERS), WHOLE] = MOST_REGISTERS
    max_skipped: Annotated[int, Field(ge=0, le=MOST_REGISTERS), WHOLE] = 10
    """How many unwanted registers a request may run over to reach the next wanted one."""

    @property
    def line(self) -> str:
        """Devices with the same one share a connection."""
        return self.serial or f"{self.host}:{self.port}"

    @property
    def is_rtu(self) -> bool:
        return self.serial is not None or self.framing == "rtu"

    def conflicts(self) -> Conflicts:
        if (self.host is None) == (self.serial is None):
            yield (), "give either host or serial"
            return
        own, others = ("serial", {"port"}) if self.serial else ("host", {"baud", "parity", "stop_bits"})
        for field in sorted(self.model_fields_set & others):
            yield (field,), f"has no meaning beside {own}"
        if self.serial and "framing" in self.model_fields_set and self.framing != "rtu":
            yield ("framing",), "is always rtu on a serial port"
        if self.is_rtu and self.unit == 0:
            yield ("unit",), "0 is the broadcast address, which every device on the line obeys and none answers"


class MqttLink(Part):
    host: Host
    port: Port | None = None
    """By default 1883, or 8883 with TLS."""
    tls: bool = False
    ca_file: FileName | None = None
    """By default the system's authorities, or those in SSL_CERT_FILE."""
    cert_file: FileName | None = None
    key_file: FileName | None = None
    username: Text | None = None
    password_env: Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$", max_length=200)] | None = None
    """The name of the environment variable that holds the password."""
    silent_seconds: Seconds = 60
    """After this long with no fresh message the device is offline."""
    repeat_seconds: Seconds = 5
    """How often a set-point that has not changed is published again."""

    def conflicts(self) -> Conflicts:
        for field, needed in (
            ("ca_file", "tls"),
            ("cert_file", "tls"),
            ("key_file", "cert_file"),
            ("password_env", "username"),
        ):
            if getattr(self, field) and not getattr(self, needed):
                yield (field,), f"needs {needed}"


class ServerLink(Part):
    host: Host = "127.0.0.1"
    """The address to listen on."""
    port: Port = 502
    allow: tuple[Annotated[str, AfterValidator(lambda text: str(ip_address(text)))], ...] = ()
    """The IP addresses that may connect; by default, any."""
    silent_seconds: Seconds = 10
    """After this long with no request the PLC is offline."""


class SunSpecExclusions(Part):
    """Points that a device's models would give, and that are not wanted."""

    read: tuple[Text, ...] = ()
    write: tuple[Text, ...] = ()


class NamedDevice(Part):
    id: Id
    writes: bool = True
    """False keeps this device from being written while others are."""


class ModbusEntry(NamedDevice):
    modbus: ModbusLink
    sunspec: Id | None = None
    """The asset whose points are found through the device's SunSpec models."""
    sunspec_without: SunSpecExclusions = SunSpecExclusions()
    sunspec_droop: bool = False
    """Whether `hz_per_kw` is written to model 711, which a grid code may have fixed."""
    heartbeat: Place | None = None
    """A register that is counted up at each poll for as long as set-points hold."""
    read: dict[str, ReadRegister] = Field(default_factory=dict)
    write: dict[str, WriteRegister] = Field(default_factory=dict)

    def conflicts(self) -> Conflicts:
        for field in sorted(self.model_fields_set & {"sunspec_droop", "sunspec_without"}) if not self.sunspec else ():
            yield (field,), "needs sunspec"
        if self.heartbeat and (self.heartbeat.table != "holding" or self.heartbeat.bit is not None):
            yield ("heartbeat",), "must be a whole register of the holding table"


class MqttEntry(NamedDevice):
    mqtt: MqttLink
    read: dict[str, ReadTopic] = Field(default_factory=dict)
    write: dict[str, WriteTopic] = Field(default_factory=dict)


class ServerEntry(NamedDevice):
    server: ServerLink
    read: dict[str, ReadRegister] = Field(default_factory=dict)
    write: dict[str, WriteRegister] = Field(default_factory=dict)


DeviceEntry = ModbusEntry | MqttEntry | ServerEntry


class GatewayFile(Part):
    service: ServiceLink
    poll_seconds: Seconds = 1
    report_seconds: Seconds = 1
    """How often readings are sent and set-points fetched. A flag that changes is sent at once."""
    meter_lag_seconds: float = Field(default=6, ge=0, le=120)
    """The longest that the grid meter can take to show a battery's move."""
    writes: bool = False
    state_file: Path | None = None
    """Where unsent readings, the set-points in hand and the counts of stored writes are kept."""
    buffer_megabytes: float = Field(default=100, ge=0.01, le=100_000)
    devices: tuple[DeviceEntry, ...] = Field(default=(), max_length=MAX_DEVICES)
