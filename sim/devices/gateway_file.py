"""The gateway's file for the simulated devices, laid out as a person would write it."""

from collections.abc import Iterator, Mapping
from math import inf

import yaml

from app.model.site import Site
from sim.devices.device import SimulatedDevice

_HEAD = """\
# The gateway's file for a simulated plant, whose devices are units of one Modbus TCP server.
service: {service}
poll_seconds: {step_s}  # of simulated time: the plant moves once in each control step
meter_lag_seconds: 0
writes: true
devices:
"""


def gateway_file(site: Site, url: str, host: str, port: int, units: Mapping[int, SimulatedDevice]) -> str:
    head = _HEAD.format(service=_inline({"url": url, "site": site.id}), step_s=round(60 * site.control.step_minutes))
    link = {"host": host, "port": port}
    entries = (_lines(device, link | {"unit": unit, "gap_seconds": 0}) for unit, device in units.items())
    return head + "\n".join("".join(f"  {line}\n" for line in lines) for lines in entries)


def _lines(device: SimulatedDevice, link: Mapping[str, object]) -> Iterator[str]:
    yield f"- id: {_inline(device.asset_id)}  # {device.about}"
    yield f"  modbus: {_inline(link)}"
    for field, value in device.entry().items():
        if isinstance(value, dict):
            yield f"  {field}:"
            yield from (f"    {_inline(point)}: {_inline(row)}" for point, row in value.items())
        else:
            yield f"  {field}: {_inline(value)}"


def _inline(value: object) -> str:
    """It is dumped in a list, since a scalar by itself gets a document's end mark."""
    return yaml.safe_dump([value], default_flow_style=True, sort_keys=False, allow_unicode=True, width=inf).strip()[
        1:-1
    ]
