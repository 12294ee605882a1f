"""Operators' overrides: at most one for each asset."""

from typing import NamedTuple

from sqlalchemy import Connection, delete, insert, select

from app.model.setpoints import Override
from app.store.tables import overrides


class StoredOverride(NamedTuple):
    id: int
    made_s: int
    actor: str
    override: Override


def put(connection: Connection, key: int, override: Override, made_s: int, actor: str) -> StoredOverride:
    connection.execute(delete(overrides).where(overrides.c.site_key == key, overrides.c.asset == override.asset))
    values = {"site_key": key, "made_s": made_s, "actor": actor, **override.model_dump()}
    new_id = connection.execute(insert(overrides).values(values).returning(overrides.c.id)).scalar_one()
    return StoredOverride(new_id, made_s, actor, override)


def remove(connection: Connection, key: int, override_id: int) -> None:
    connection.execute(delete(overrides).where(overrides.c.site_key == key, overrides.c.id == override_id))


def of_site(connection: Connection, key: int) -> list[StoredOverride]:
    """Those that have run out are among them."""
    rows = connection.execute(select(overrides).where(overrides.c.site_key == key).order_by(overrides.c.id))
    return [StoredOverride(row.id, row.made_s, row.actor, Override.model_validate(row._asdict())) for row in rows]
