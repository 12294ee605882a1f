"""Making and revoking keys, for the API and the command line."""

import time

from pydantic import Field
from sqlalchemy.exc import IntegrityError

from app.model.base import Id, Part
from app.service.errors import ConflictError, NotFoundError
from app.store.database import Database
from app.store.queries import keys

ADMIN_NAME = "EMS_ADMIN_KEY"
"""What the logs call the key that is given by that setting."""


class KeyOrder(Part):
    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._@-]{0,63}$")
    """Whatever the key does is logged under this name."""
    role: keys.Role
    sites: list[Id] | None = Field(default=None, min_length=1, max_length=10_000)
    """The sites that it is bound to; by default, all."""


def make_key(database: Database, order: KeyOrder, actor: str) -> tuple[keys.Key, str]:
    """The key's record and its secret. A name is never used twice, so that the log is never in doubt."""
    key = keys.Key(order.name, order.role, order.sites, int(time.time()))
    taken = ConflictError(f"name: {order.name!r} is or was the name of another key.")
    if order.name == ADMIN_NAME:
        raise taken
    try:
        with database.write() as connection:
            return key, keys.add(connection, key, actor)
    except IntegrityError:
        raise taken from None


def revoke_key(database: Database, name: str, actor: str) -> None:
    with database.write() as connection:
        if not name.isprintable() or not keys.revoke(connection, name, int(time.time()), actor):
            raise NotFoundError(f"No key named {name[:80]!r} is in force.")
