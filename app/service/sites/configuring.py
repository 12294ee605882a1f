"""Adding, changing and deleting sites."""

from typing import NamedTuple

from sqlalchemy.exc import IntegrityError

from app.control.interface import check_site
from app.model.settings import Mode
from app.model.site import Site
from app.service.errors import ConflictError, NotFoundError
from app.service.service import Service
from app.service.sites import device_alarms
from app.store import retention
from app.store.queries import events, overrides, sites, tasks
from app.store.queries.events import Event
from app.store.queries.sites import SiteRow


class Saved(NamedTuple):
    revision: int | None
    changed: bool
    created: bool


def save_site(service: Service, site: Site, actor: str, dry_run: bool = False) -> Saved:
    """Store the site as a new revision, unless it is unchanged, and dispatch it again."""
    check_site(site)
    try:
        row = service.caches.find(site.id)
    except NotFoundError:
        row = None
    if row and row.simulated != (site.clock == "simulated"):
        kept = "simulated" if row.simulated else "wall"
        raise ConflictError(f"clock: is {kept}, and cannot be changed once a site exists; delete the site first.")
    stored = service.caches[row.key].site(row) if row else None
    _check_mode_is_meant(stored, site)
    changed = stored is None or stored.document() != site.document()
    if dry_run or not changed:
        return Saved(row.revision if row and not dry_run else None, changed, created=False)
    try:
        saved = _add_revision(service, row, site, actor)
    except IntegrityError:  # another request made the site just now
        return save_site(service, site, actor)
    if service.runner.time_of(saved) is not None:
        service.runner.try_run(saved.key)
    return Saved(saved.revision, changed=True, created=row is None)


def set_mode(service: Service, row: SiteRow, mode: Mode, actor: str) -> tuple[Site, Saved]:
    """A revision that differs from the latest only in its mode."""
    site = service.caches[row.key].site(row)
    if site.control.mode == mode:
        return site, Saved(row.revision, changed=False, created=False)
    site = site.model_copy(update={"control": site.control.model_copy(update={"mode": mode})})
    saved = _add_revision(service, row, site, actor, only_after=row.revision)
    service.runner.try_run(saved.key)
    return site, Saved(saved.revision, changed=True, created=False)


def _check_mode_is_meant(stored: Site | None, site: Site) -> None:
    """An older copy of a site's file, with no word on its mode, must not take the plant over."""
    if stored and stored.in_shadow and "mode" not in site.control.model_fields_set:
        fix = "Write `mode: shadow` under `control` to stay there, or `mode: live` to go live"
        raise ConflictError(f"control.mode: the site is in shadow, and this file gives no mode. {fix}.")


def _add_revision(
    service: Service, row: SiteRow | None, site: Site, actor: str, only_after: int | None = None
) -> SiteRow:
    with service.database.write() as connection:
        key = row.key if row else sites.create(connection, site)
        latest = sites.lock(connection, key).revision
        if only_after not in (None, latest):
            raise ConflictError("The site has just been changed by someone else; look at it, and ask again.")
        before = sites.load(connection, key, latest) if row else None
        _check_mode_is_meant(before, site)
        revision = sites.add_revision(connection, key, site, int(service.wall()), actor)
        saved = sites.note_edit(connection, key, "site changed")
        for stored in overrides.of_site(connection, key):
            if stored.override.asset not in {unit.id for unit in site.units}:
                overrides.remove(connection, key, stored.id)
        tasks.remove_all_but(connection, key, [load.id for load in site.deferrable_loads])
        device_alarms.clear_of_removed_assets(connection, key, site, service.stamp_s(saved))
        message = f"Site {'changed' if row else 'made'}: revision {revision}."
        events.add(connection, key, Event(service.stamp_s(saved), "site", site.id, message, actor))
        if site.in_shadow != (before is not None and before.in_shadow):
            message = _mode_message(site, overrides.of_site(connection, key), service.stamp_s(saved))
            events.add(connection, key, Event(service.stamp_s(saved), "mode", site.id, message, actor))
    return saved


def _mode_message(site: Site, stored: list[overrides.StoredOverride], time_s: int) -> str:
    if site.in_shadow:
        return "The site is in shadow: its decisions are advice, and its plant is given no set-points."
    held = ", ".join(each.override.asset for each in stored if each.override.until_s > time_s)
    return "The site went live: its plant is given set-points from now on." + f" Still held: {held}." * bool(held)


def load_revision(service: Service, row: SiteRow, revision: int | None) -> Site:
    if revision in (None, row.revision):
        return service.caches[row.key].site(row)
    if revision is None or revision > row.revision:
        raise NotFoundError(f"The site has no revision {revision}; its latest is {row.revision}.")
    with service.database.read() as connection:
        return sites.load(connection, row.key, revision)


def delete_site(service: Service, row: SiteRow, actor: str) -> None:
    """The id is free at once. The data is deleted in the background, or after a crash by the next clean-up."""
    with service.database.write() as connection:
        sites.change(connection, row.key, id=None)
        events.add(connection, None, Event(int(service.wall()), "site", row.id, f"Site {row.id} deleted.", actor))
    service.runner.pending_schedules.drop(row.key)
    service.caches.forget(row)
    service.scheduler.soon(lambda: retention.clear_deleted_sites(service.database))
