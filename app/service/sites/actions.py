"""What operators and simulators ask of a running site. Each request is stored first, and then acted on."""

from app.model.assets.units import Battery
from app.model.errors import InputError
from app.model.points import GRID, SITE, unknown_point
from app.model.setpoints import Override
from app.model.site import Site
from app.model.times import DAY_S, to_iso
from app.physics.flow.droop_lines import kw_range
from app.service.errors import BusyError, ConflictError, NotFoundError
from app.service.runs.site_run import REPLAN
from app.service.service import Service
from app.service.sites.summary import Summary
from app.store.queries import alarms, events, overrides, sites
from app.store.queries.decisions import StoredSchedule
from app.store.queries.events import Event
from app.store.queries.overrides import StoredOverride
from app.store.queries.sites import SiteRow

_LONGEST_OVERRIDE_DAYS = 366


def move_clock(service: Service, row: SiteRow, time_s: int) -> tuple[int, Summary, int]:
    """The site's time, summary and latest sequence number once the stages that are then due have run."""
    if row.clock_s is not None and time_s < row.clock_s:
        zone = service.caches[row.key].site(row).zone
        raise ConflictError(f"time: the clock only moves forward, and it is at {to_iso(row.clock_s, zone)}.")
    run = service.runner.run_due(row.key, move_s=time_s)
    assert run is not None
    return run.now_s, run.summary, run.row.sequence + bool(run.dispatched)


def replan(service: Service, row: SiteRow, actor: str) -> StoredSchedule:
    if (now_s := service.runner.time_of(row)) is None:
        raise ConflictError("The site's simulated clock has not been given a time yet.")
    with service.database.write() as connection:
        asked = sites.note_edit(connection, row.key, REPLAN)
        events.add(connection, row.key, Event(now_s, "schedule", "site", "A new schedule was asked for.", actor))
    service.runner.run_due(row.key)
    if pending := service.runner.pending_schedules.in_progress(row.key):
        service.runner.pending_schedules.begin(pending)
        pending.task.future.exception()  # waits outside the claim, so that a trip can be dispatched meanwhile
        service.runner.run_due(row.key)
    row = service.caches.refresh(row.key)
    if (summary := Summary.of(row)).blocked:
        raise ConflictError(f"There is too little to plan from: {'; '.join(summary.missing)}.")
    stored = service.caches[row.key].schedule.at(row.schedule)
    if stored is None or row.schedule == asked.schedule:
        raise BusyError("No new schedule has been stored yet; the site's status says how its last run went.")
    return stored


def set_override(service: Service, row: SiteRow, override: Override, actor: str) -> StoredOverride:
    site, now_s = service.caches[row.key].site(row), service.runner.time_of(row)
    _check_unit(site, override)
    if now_s is not None and not now_s < override.until_s <= now_s + _LONGEST_OVERRIDE_DAYS * DAY_S:
        span = f"after the site's time, {to_iso(now_s, site.zone)}, and within {_LONGEST_OVERRIDE_DAYS} days of it"
        raise InputError.at("until", f"must be {span}")
    held = f"at {override.kw:g} kW" if override.mode == "power" else override.mode
    message = f"{override.asset} is held {held} until {to_iso(override.until_s, site.zone)}."
    with service.database.write() as connection:
        sites.note_edit(connection, row.key, "override")
        stored = overrides.put(connection, row.key, override, service.stamp_s(row), actor)
        events.add(connection, row.key, Event(stored.made_s, "override", override.asset, message, actor))
    service.runner.try_run(row.key)
    return stored


def lift_override(service: Service, row: SiteRow, override_id: int, actor: str) -> None:
    in_force = service.caches[row.key].stored_overrides(row, service.runner.time_of(row))
    asset = next((stored.override.asset for stored in in_force if stored.id == override_id), None)
    if asset is None:
        raise NotFoundError(f"No override {override_id} is in force.")
    with service.database.write() as connection:
        sites.note_edit(connection, row.key, "override lifted")
        overrides.remove(connection, row.key, override_id)
        events.add(connection, row.key, Event(service.stamp_s(row), "override", asset, f"{asset} is released.", actor))
    service.runner.try_run(row.key)


def reset_learned(service: Service, row: SiteRow, asset_id: str | None, actor: str) -> None:
    """The next run forgets what estimation has learned of an asset, or with None of them all."""
    site = service.caches[row.key].site(row)
    known = [asset.id for asset in site.assets] + [GRID.asset_id] * bool(site.grid)
    if asset_id is not None and asset_id not in known:
        raise InputError.at("asset", unknown_point(asset_id[:200], known, "asset"))
    message = f"What was learned of {asset_id or 'the plant'} is reset."
    with service.database.write() as connection:
        sites.note_edit(connection, row.key, "reset")
        events.add(connection, row.key, Event(service.stamp_s(row), "reset", asset_id or SITE.asset_id, message, actor))
    service.runner.try_run(row.key)


def acknowledge(service: Service, row: SiteRow, alarm_id: int, actor: str) -> alarms.OpenAlarm:
    with service.database.write() as connection:
        alarm = alarms.acknowledge(connection, row.key, alarm_id, service.stamp_s(row), actor)
    if alarm is None:
        raise NotFoundError(f"No alarm {alarm_id} is open.")
    return alarm


def _check_unit(site: Site, override: Override) -> None:
    unit = next((unit for unit in site.units if unit.id == override.asset), None)
    if unit is None:
        cause = unknown_point(override.asset, (unit.id for unit in site.units), "generator or battery")
        raise InputError.at("asset", cause)
    if (override.kw is None) == (override.mode == "power"):
        raise InputError.at("kw", "goes with the mode `power`, and with no other")
    if override.kw is None:
        return
    low_kw, high_kw = kw_range(unit)
    if not low_kw <= override.kw <= high_kw:
        raise InputError.at("kw", f"{override.kw:g} is outside {unit.id}'s range of {low_kw:g} to {high_kw:g}")
    if isinstance(unit, Battery) and 0 < abs(override.kw) < unit.min_kw:
        raise InputError.at("kw", f"{override.kw:g} is below {unit.id}'s least set-point, {unit.min_kw:g} either way")
