"""Makes a stored decision again from its snapshot, and says where the two differ."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from app.control.fallback import fallback_dispatch, fallback_schedule
from app.control.snapshot import Snapshot
from app.model.errors import InputError
from app.model.plan import Plan
from app.model.points import quantity_of
from app.service.runs import tasks
from app.store.database import Database
from app.store.queries import decisions, sites
from app.store.queries.sites import SiteRow


@dataclass(frozen=True)
class Replay:
    sequence: int
    snapshot: Snapshot
    cause: str
    source: str
    stored: Mapping[str, float]
    replayed: Mapping[str, float]
    reasons: Mapping[str, str]

    @property
    def differing(self) -> list[str]:
        def same(point: str) -> bool:
            return math.isclose(self.stored.get(point, math.nan), self.replayed.get(point, math.nan), abs_tol=1e-9)

        return [point for point in {**self.stored, **self.replayed} if not same(point)]


def replay_dispatch(database: Database, site_id: str, sequence: int | None) -> Replay:
    """A decision that the fallback made is made by the fallback again."""
    with database.read() as connection:
        row, sequence, snapshot = _find(connection, site_id, sequence)
        stored = decisions.load_decision(connection, row.key, sequence)
    assert stored is not None
    again = tasks.dispatch(snapshot) if stored.failure is None else fallback_dispatch(snapshot, stored.failure)
    old, new = stored.setpoints, again.setpoints
    return Replay(sequence, snapshot, stored.cause, old.source, old.values, new.values, new.reasons)


def replay_schedule(database: Database, site_id: str, sequence: int | None) -> Replay:
    """The schedule that was in force at a decision, compared by its cost and each asset's energy."""
    with database.read() as connection:
        row, sequence, _ = _find(connection, site_id, sequence)
        stored = decisions.schedule_at(connection, row.key, sequence)
        if stored is None:
            raise InputError.at("sequence", f"no schedule was in force at decision {sequence}")
        before = decisions.load_schedule(connection, row.key, stored.follows)
        snapshot = replace(_snapshot(connection, row, stored.sequence), schedule=before.schedule if before else None)
    old = stored.schedule
    new = (fallback_schedule if old.fallback else tasks.make_schedule)(snapshot, old.cause)
    return Replay(stored.sequence, snapshot, old.cause, old.plan.solver.name, _totals(old.plan), _totals(new.plan), {})


def _totals(plan: Plan) -> dict[str, float]:
    hours, columns = plan.series.hours, plan.series.values
    energy = {f"{point}h": float(kw @ hours) for point, kw in columns.items() if quantity_of(point) == "kw"}
    return {"cost": plan.cost, "objective": plan.objective, **energy}


def _find(connection: Connection, site_id: str, sequence: int | None) -> tuple[SiteRow, int, Snapshot]:
    if (row := sites.find(connection, site_id)) is None:
        raise InputError.at("site", f"the database has no site {site_id!r}")
    sequence = sequence or row.sequence
    return row, sequence, _snapshot(connection, row, sequence)


def _snapshot(connection: Connection, row: SiteRow, sequence: int) -> Snapshot:
    if not 1 <= sequence <= row.sequence:
        raise InputError.at("sequence", f"the site has made {row.sequence} decisions, and none is number {sequence}")
    if (snapshot := decisions.load_snapshot(connection, row.key, sequence)) is None:
        raise InputError.at("sequence", f"the snapshot of decision {sequence} is older than EMS_SNAPSHOT_DAYS")
    return snapshot
