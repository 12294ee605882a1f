"""Alarms that the plant reports of its own devices. They share a table with those of the runs, and differ by code."""

from collections.abc import Collection, Sequence

from sqlalchemy import Connection

from app.model.errors import InputError
from app.model.points import unknown_point
from app.model.setpoints import DEVICE_SEVERITIES, Alarm, DeviceAlarm
from app.model.site import Site
from app.service.service import Service
from app.store.queries import alarms, sites
from app.store.queries.sites import SiteRow


def report(service: Service, row: SiteRow, assets: Collection[str], reported: Sequence[DeviceAlarm]) -> None:
    """Make the open device alarms of `assets` those reported."""
    site, spoken_for = service.caches[row.key].site(row), set(assets)
    with service.database.write() as connection:
        locked = sites.lock(connection, row.key)
        if locked.revision != row.revision:  # an asset may have been removed just now
            site = sites.load(connection, row.key, locked.revision)
        _check_subjects(site, spoken_for, reported)
        alarms.reconcile(
            connection,
            row.key,
            _merged(reported),
            service.stamp_s(locked),
            lambda alarm: alarm.code in DEVICE_SEVERITIES and alarm.subject in spoken_for,
        )


def clear_of_removed_assets(connection: Connection, key: int, site: Site, time_s: int) -> None:
    kept = site.point_owners()
    alarms.reconcile(
        connection, key, [], time_s, lambda alarm: alarm.code in DEVICE_SEVERITIES and alarm.subject not in kept
    )


def _check_subjects(site: Site, spoken_for: Collection[str], reported: Sequence[DeviceAlarm]) -> None:
    known = site.point_owners()
    for index, alarm in enumerate(reported):
        if alarm.subject not in known:
            cause = unknown_point(alarm.subject, known, "asset")
        elif alarm.subject not in spoken_for:
            cause = f"{alarm.subject!r} is not in `assets`"
        else:
            continue
        raise InputError.at(f"alarms[{index}].subject", cause)


def _merged(reported: Sequence[DeviceAlarm]) -> list[Alarm]:
    """Two devices may serve one asset, and an alarm is known by its code and subject alone."""
    messages: dict[tuple[str, str], list[str]] = {}
    for alarm in reported:
        messages.setdefault((alarm.code, alarm.subject), []).append(alarm.message)
    return [
        Alarm(code=code, subject=subject, severity=DEVICE_SEVERITIES[code], message="; ".join(dict.fromkeys(texts)))
        for (code, subject), texts in messages.items()
    ]
