"""Sites: one row of version counters and timestamps for each, and every revision of its document."""

import json
from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, Row, bindparam, insert, select, update

from app.model.site import Site
from app.store.tables import revisions, sites


class SiteRow(NamedTuple):
    """The counters only rise, so whatever was loaded under one of them can be cached until it changes."""

    key: int
    """Never used twice, unlike the id."""
    id: str
    """Null in the table once the site is deleted and only its data is left to clear."""
    simulated: bool
    clock_s: int | None
    """A simulated site's time, once it has been given one."""
    revision: int
    edits: int
    """Counts what people did that calls for a new decision; `edit_cause` names the latest."""
    edit_cause: str | None
    issues: int
    """Counts forecasts."""
    runs: int
    sequence: int
    """The latest decision, or 0."""
    schedule: int
    """The latest schedule, or 0."""
    arrived_from_s: int | None
    """The earliest reading written since the last claim."""
    read_from_s: int | None
    """Readings before this, those that have just arrived aside, are in the stored memory."""
    due_s: int
    """When the last run expected the next."""
    wake_s: int | None
    """When something written since then calls for a run."""
    ran_s: int
    claim: str | None
    claim_until_s: int | None
    summary: str | None
    journal_rows: int
    """How many rows of its journal hold readings that are in no block yet."""
    newest_s: int
    """No stored reading is later."""

    @property
    def unread_from_s(self) -> int | None:
        return min((mark for mark in (self.arrived_from_s, self.read_from_s) if mark is not None), default=None)

    def time_s(self, wall_s: float) -> int | None:
        """The site's own time. None if its simulated clock has not started."""
        return self.clock_s if self.simulated else int(wall_s)


class GoneError(LookupError):
    """The site was deleted while a request or a run was working on it."""


IS_LIVE = sites.c.id.is_not(None)
IS_THIS = (sites.c.key == bindparam("site")) & IS_LIVE
_BY_ID = select(sites).where(sites.c.id == bindparam("id"))
_BY_KEY = select(sites).where(IS_THIS)


def find(connection: Connection, site_id: str) -> SiteRow | None:
    found = connection.execute(_BY_ID, {"id": site_id}).first()
    return SiteRow(*found) if found else None


def get(connection: Connection, key: int) -> SiteRow:
    if (found := connection.execute(_BY_KEY, {"site": key}).first()) is None:
        raise GoneError(key)
    return SiteRow._make(found)


def every(connection: Connection) -> list[SiteRow]:
    return sorted((SiteRow(*row) for row in connection.execute(select(sites).where(IS_LIVE))), key=lambda row: row.id)


def create(connection: Connection, site: Site) -> int:
    values = {"id": site.id, "simulated": site.clock == "simulated"}
    return int(connection.execute(insert(sites).values(values).returning(sites.c.key)).scalar_one())


def change(connection: Connection, key: int, **values: object) -> SiteRow:
    """Update the row. That also locks it, so a transaction which starts here has the site to itself."""
    found = connection.execute(update(sites).where(IS_THIS).values(values).returning(sites), {"site": key}).first()
    if found is None:
        raise GoneError(key)
    return SiteRow._make(found)


def lock(connection: Connection, key: int) -> SiteRow:
    return change(connection, key, runs=sites.c.runs)


def note_edit(connection: Connection, key: int, cause: str) -> SiteRow:
    """Mark the site as due, in the same transaction as the change, so that a crash cannot lose the mark."""
    return change(connection, key, edits=sites.c.edits + 1, edit_cause=cause, wake_s=0)


def add_revision(connection: Connection, key: int, site: Site, made_s: int, actor: str) -> int:
    revision = change(connection, key, revision=sites.c.revision + 1).revision
    values = {"site_key": key, "revision": revision, "made_s": made_s, "actor": actor}
    connection.execute(insert(revisions), {**values, "document": json.dumps(site.document())})
    return revision


def load(connection: Connection, key: int, revision: int) -> Site:
    query = select(revisions.c.document).where(revisions.c.site_key == key, revisions.c.revision == revision)
    if (document := connection.scalar(query)) is None:
        raise GoneError(key)
    return Site.model_validate(json.loads(document))


def list_revisions(connection: Connection, key: int) -> Sequence[Row[int, int, str]]:
    """Each one's `revision`, `time_s` and `actor`, newest first."""
    c = revisions.c
    query = select(c.revision, c.made_s.label("time_s"), c.actor).where(c.site_key == key)
    return connection.execute(query.order_by(c.revision.desc())).all()
