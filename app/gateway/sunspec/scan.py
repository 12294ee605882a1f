"""Walks a device's chain of SunSpec models."""

import struct
from typing import NamedTuple

from app.gateway.device import DeviceError
from app.gateway.modbus.line import UnitClient
from app.gateway.modbus.memory import OF_THE_REQUEST
from app.gateway.modbus.wire import RefusedError
from app.gateway.sunspec.models import HEADER_WORDS, SunSpecBlock

BASES = (40000, 0, 50000)
_MARKER = list(struct.unpack(">2H", b"SunS"))
_END_IDS = (0xFFFF, 0)
"""No model has the id 0, which is what empty memory holds after a chain with no end marker."""
_ADDRESSES = 0x10000
_MOST_MODELS = 200
_COMMON = 1


class Nameplate(NamedTuple):
    """What a device says that it is. A text that it does not give is empty."""

    maker: str
    model: str
    serial: str
    base: int
    model_ids: tuple[int, ...]

    def __str__(self) -> str:
        name = " ".join(filter(None, (self.maker, self.model))) or "no name"
        serial = self.serial and f", serial {self.serial}"
        return f"{name}{serial}; SunSpec models {', '.join(map(str, self.model_ids))} at {self.base}"


async def identify(client: UnitClient) -> Nameplate:
    """Raises DeviceError."""
    blocks = await scan(client)
    common = next((block.points() for block in blocks if block.id == _COMMON), {})
    maker, model, serial = [
        await _text(client, common[name].addresses) if name in common else "" for name in ("Mn", "Md", "SN")
    ]
    return Nameplate(maker, model, serial, blocks[0].addresses.start - len(_MARKER), tuple(b.id for b in blocks))


async def scan(client: UnitClient) -> list[SunSpecBlock]:
    """All its models, known or not, in their order. Raises DeviceError if it has none."""
    base, blocks = await _base(client), list[SunSpecBlock]()
    address = base + len(_MARKER)
    while address + HEADER_WORDS <= _ADDRESSES:
        header = await _words(client, address, HEADER_WORDS)
        if header is None or header[0] in _END_IDS:
            break
        if len(blocks) == _MOST_MODELS:
            raise DeviceError(f"its list of SunSpec models at {base} has no end after {_MOST_MODELS} of them")
        end = address + HEADER_WORDS + header[1]
        if end > _ADDRESSES:
            raise DeviceError(f"its SunSpec model {header[0]} at {address} runs past the last address, 65535")
        blocks.append(SunSpecBlock(header[0], range(address, end)))
        address = end
    if not blocks:
        raise DeviceError(f"it has the SunSpec marker at {base}, but no model after it")
    return blocks


async def _base(client: UnitClient) -> int:
    """Some devices are silent at an address that they do not have, so after each silence another base comes first."""
    first = client.unanswered % len(BASES)
    known = [] if first or client.sunspec_base is None else [client.sunspec_base]
    for base in dict.fromkeys((*known, *BASES[first:], *BASES[:first])):
        if await _words(client, base, len(_MARKER)) == _MARKER:
            client.sunspec_base = base
            return base
    raise DeviceError(
        f"it has no SunSpec marker at 40000, 0 or 50000; check that SunSpec is on, and the unit is {client.link.unit}"
    )


async def _words(client: UnitClient, address: int, count: int) -> list[int] | None:
    """None where the device has no such registers."""
    try:
        return await client.read("holding", address, count)
    except RefusedError as refusal:
        if refusal.code not in OF_THE_REQUEST:
            raise
        return None


async def _text(client: UnitClient, addresses: range) -> str:
    most, words = client.link.max_registers, list[int]()
    for first in addresses[::most]:
        words += await _words(client, first, min(most, addresses.stop - first)) or [0]
    text = struct.pack(f">{len(words)}H", *words).partition(b"\0")[0].decode(errors="ignore")
    return "".join(filter(str.isprintable, text)).strip()
