"""Checks all of a file's devices at once."""

import asyncio
from collections import defaultdict
from typing import NamedTuple

from app.gateway.clock import GatewayClock
from app.gateway.commissioning.findings import DeviceCheck
from app.gateway.commissioning.judging import Judge
from app.gateway.commissioning.modbus_survey import survey_modbus
from app.gateway.commissioning.mqtt_survey import survey_mqtt
from app.gateway.config.file import ModbusEntry, MqttEntry
from app.gateway.config.loading import LoadedFile
from app.gateway.modbus.line import ModbusLine
from app.gateway.rest import KEY_VARIABLE, LinkError, RestClient
from app.model.errors import InputError
from app.model.parsing import parse_site
from app.model.site import Site


class GatewayCheck(NamedTuple):
    devices: list[DeviceCheck]
    why_no_site: str
    """Empty if the points were checked against their site."""


async def survey(loaded: LoadedFile, site: Site | None, key: str, wait_seconds: float) -> GatewayCheck:
    """With no `site`, the service is asked for it. Raises InputError if the file does not fit the site."""
    site, why_no_site = (site, "") if site else await _served_site(loaded, key)
    if site and (faults := loaded.faults_on(site)):
        raise InputError(faults)
    judge, lines = Judge(site), defaultdict[str, ModbusLine](ModbusLine)
    checks = [
        survey_modbus(entry, lines[entry.modbus.line], judge, loaded.file.poll_seconds)
        if isinstance(entry, ModbusEntry)
        else survey_mqtt(entry, loaded.path.parent, judge, wait_seconds)
        for entry in loaded.file.devices
        if isinstance(entry, ModbusEntry | MqttEntry)
    ]
    try:
        devices = await asyncio.gather(*checks)
    finally:
        for line in lines.values():
            line.close()
    judge.check_balance([point for device in devices for point in device.points])
    return GatewayCheck(devices, why_no_site)


async def _served_site(loaded: LoadedFile, key: str) -> tuple[Site | None, str]:
    if not key:
        return None, f"{KEY_VARIABLE} is not set"
    rest = RestClient(loaded.file.service, key, GatewayClock())
    try:
        return parse_site(await rest.site()), ""
    except LinkError as error:
        return None, str(error)
    except InputError as error:
        return None, f"the service's site cannot be read: {error.faults[0]}"
    finally:
        await rest.close()
