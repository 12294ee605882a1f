"""Claims: the lease that lets one replica run a site. It lapses unless renewed, and only its holder can store a run."""

from collections.abc import Collection, Mapping

from sqlalchemy import BigInteger, ColumnElement, Connection, bindparam, case, func, or_, select, update

from app.store.queries.sites import IS_LIVE, IS_THIS, SiteRow
from app.store.tables import sites

LEASE_S = 10
CLOCK_SLACK_S = 60
"""A stored time that is further ahead than this means that the clock has been set back."""

_WALL = bindparam("wall_s", type_=BigInteger)
_MOVE = bindparam("move_s", type_=BigInteger)
_LAPSED = (sites.c.claim_until_s < _WALL) | (sites.c.claim_until_s > _WALL + LEASE_S + CLOCK_SLACK_S)
_FREE = sites.c.claim.is_(None) | _LAPSED
_HELD = IS_THIS & (sites.c.claim == bindparam("token"))


def earlier(first: ColumnElement[int], second: ColumnElement[int]) -> ColumnElement[int]:
    """The smaller of two times, of which either may be null."""
    return case((second < first, second), else_=func.coalesce(first, second))


_TAKE = (
    update(sites)
    .where(IS_THIS, _FREE)
    .values(
        claim=bindparam("token"),
        claim_until_s=_WALL + LEASE_S,
        clock_s=case((sites.c.clock_s < _MOVE, _MOVE), else_=func.coalesce(sites.c.clock_s, _MOVE)),
        read_from_s=earlier(sites.c.read_from_s, sites.c.arrived_from_s),
        arrived_from_s=None,
        wake_s=case((sites.c.wake_s > _WALL, sites.c.wake_s)),
    )
    .returning(sites)
)
_RELEASE = update(sites).where(_HELD)
_CALLED_FOR = or_(sites.c.due_s <= _WALL, sites.c.wake_s <= _WALL, sites.c.ran_s > _WALL + CLOCK_SLACK_S, _LAPSED)
_TAKE_IF_DUE = _TAKE.where(_CALLED_FOR)
_DUE = select(sites.c.key, sites.c.due_s, sites.c.runs).where(IS_LIVE, ~sites.c.simulated, _FREE, _CALLED_FOR)


def due(connection: Connection, wall_s: int) -> dict[int, tuple[int, int]]:
    """The `due_s` and `runs` of each wall-clock site that calls for a run, by its key."""
    return {key: (due_s, runs) for key, due_s, runs in connection.execute(_DUE, {"wall_s": wall_s}).all()}


def take(
    connection: Connection, key: int, token: str, wall_s: int, move_s: int | None = None, if_due: bool = False
) -> SiteRow | None:
    """Claim the site, and move a simulated clock forward to `move_s`. None if another holds it, or it is gone.

    With `if_due`, also None if it no longer calls for a run.
    """
    values = {"site": key, "token": token, "wall_s": wall_s, "move_s": move_s}
    found = connection.execute(_TAKE_IF_DUE if if_due else _TAKE, values).first()
    return SiteRow._make(found) if found else None


def release(connection: Connection, key: int, token: str, changes: Mapping[str, object]) -> bool:
    """False if the claim was taken over meanwhile; then nothing of the run may be stored."""
    values = {"site": key, "token": token, "claim": None, "claim_until_s": None, **changes}
    return connection.execute(_RELEASE, values).rowcount == 1


def renew(connection: Connection, tokens: Collection[str], wall_s: int) -> None:
    connection.execute(update(sites).where(sites.c.claim.in_(tokens)).values(claim_until_s=wall_s + LEASE_S))


def lapse_all(connection: Connection) -> None:
    connection.execute(update(sites).where(sites.c.claim.is_not(None)).values(claim_until_s=0))
