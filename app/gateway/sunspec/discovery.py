"""Makes a device's map from its SunSpec models."""

from collections.abc import Iterator, Sequence

from app.gateway.config.file import ModbusEntry
from app.gateway.device import DeviceError
from app.gateway.modbus.line import UnitClient
from app.gateway.modbus.words import WordSource, value_of
from app.gateway.sunspec.models import SunSpecBlock
from app.gateway.sunspec.read_rows import INVERTERS, METERS, STORAGE, read_rows
from app.gateway.sunspec.scan import scan
from app.gateway.sunspec.survey import Premise, Survey
from app.gateway.sunspec.write_rows import CONTROLS, DROOP, heartbeat_place, write_rows
from app.model.errors import InputError
from app.model.points import GRID, SITE, BatteryPoints, Points, RenewablePoints, Role
from app.model.site import Site

_PROTECTION = range(707, 711)


class DiscoveredEntry(ModbusEntry):
    """An entry with the rows that its models gave."""

    premises: tuple[Premise, ...] = ()
    """What the rows rest on, such as the rating and which points are implemented."""

    def is_outdated(self, held: WordSource) -> bool:
        """As when an inverter wakes, or its rating is changed."""
        return any(value_of(register, held) != value for register, value in self.premises)


async def discover(client: UnitClient, entry: ModbusEntry, site: Site | None, poll_seconds: float) -> DiscoveredEntry:
    """The entry with the rows that its models give. Without the site, it gets only readings. Raises DeviceError."""
    assert entry.sunspec is not None
    blocks = await scan(client)
    _refuse_protection_writes(entry, blocks)
    model_ids = {block.id for block in blocks}
    points = _points(entry.sunspec, site, model_ids)
    used = _models_for(points, model_ids) | ({DROOP} if entry.sunspec_droop else set())
    survey = Survey(client, blocks, used)
    await survey.take(grouped=[DROOP])
    try:
        found = _mapped(survey, entry, site, points, poll_seconds)
    except InputError as error:
        raise DeviceError(f"its SunSpec models hold a rating or scale factor that cannot be right: {error}") from None
    if not (found.read or found.write):
        listed = ", ".join(str(block.id) for block in blocks)
        need = "; the grid needs a meter's model, 201 to 204 or 211 to 214" * (points is GRID)
        raise DeviceError(f"none of its SunSpec models ({listed}) has a point for {entry.sunspec}{need}")
    return found


def _points(asset_id: str, site: Site | None, model_ids: set[int]) -> Points:
    """Until the site is known, the models must tell what kind of asset it is."""
    if asset_id == GRID.asset_id:
        return GRID
    if site is None:
        return (BatteryPoints if model_ids.intersection(STORAGE) else RenewablePoints).of(asset_id)
    owners: list[Points] = [asset.points for asset in site.assets]
    owners += [inverter.points for inverter in site.inverters]
    owners += [converter.points for converter in site.network.converters] if site.network else []
    if points := next((owner for owner in owners if owner.asset_id == asset_id), None):
        return points
    raise DeviceError(f"the site has no asset {asset_id!r} that SunSpec has models for")


def _models_for(points: Points, model_ids: set[int]) -> set[int]:
    """An inverter often passes on a meter at the tie. Its models and that meter's never stand in for each other."""
    has_meter, has_inverter = model_ids.intersection(METERS), model_ids.intersection(INVERTERS)
    if points is GRID or (points.draws and has_meter):
        return set(METERS)
    return {*(INVERTERS if has_inverter else METERS), *CONTROLS, *(STORAGE * isinstance(points, BatteryPoints))}


def _mapped(
    survey: Survey, entry: ModbusEntry, site: Site | None, points: Points, poll_seconds: float
) -> DiscoveredEntry:
    def in_role(role: Role) -> set[str]:
        return {name for name, point in (points.described | SITE.described).items() if role in point.roles}

    wanted, asset_id = in_role("measured") - {*entry.read, *entry.sunspec_without.read}, points.asset_id
    if site is None and points is not GRID and survey.has(METERS):
        wanted &= {SITE.frequency_hz}  # the sign depends on whether the meter is a load's or a source's
    read = read_rows(survey, asset_id, points.draws or points is GRID, wanted)
    write, heartbeat = {}, entry.heartbeat
    if site and (asset := next((asset for asset in site.assets if asset.id == asset_id), None)):
        wanted = in_role("setpoint") - {*entry.write, *entry.sunspec_without.write}
        write = write_rows(survey, site, asset, wanted, poll_seconds)
        heartbeat = heartbeat or heartbeat_place(survey)
    rows = {"read": read | entry.read, "write": write | entry.write, "heartbeat": heartbeat}
    return DiscoveredEntry(**dict(entry) | rows, premises=tuple(survey.premises))


def _written(entry: ModbusEntry) -> Iterator[tuple[str, range]]:
    """All the holding registers that the entry's own rows write."""
    if entry.heartbeat:
        yield "the heartbeat", entry.heartbeat.addresses
    for point, row in entry.write.items():
        width = max(len(row.commands.start), len(row.commands.stop)) if row.commands else row.width
        if row.table == "holding":
            yield from ((point, range(address, address + width)) for address in (row.address, *row.also_at))
        others = (*row.along, row.revert.place if row.revert else None)
        yield from ((point, place.addresses) for place in others if place and place.table == "holding")


def _refuse_protection_writes(entry: ModbusEntry, blocks: Sequence[SunSpecBlock]) -> None:
    for name, addresses in _written(entry):
        for block in blocks:
            if block.id in _PROTECTION and (inside := [each for each in addresses if each in block.addresses]):
                raise DeviceError(
                    f"{name} would be written at {inside[0]}, in SunSpec model {block.id},"
                    " which holds protection settings and is never written"
                )
