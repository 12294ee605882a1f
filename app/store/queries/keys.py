"""Keys to the API. Only a digest of each is kept; a key is 256 random bits, so a slow hash would add nothing."""

import hashlib
import secrets
from typing import Literal, NamedTuple, get_args

from sqlalchemy import Connection, bindparam, func, insert, select, update

from app.store.queries import events
from app.store.tables import keys

Role = Literal["viewer", "plant", "operator", "admin"]
ROLES: tuple[Role, ...] = get_args(Role)
"""Each may do all that those before it may."""

PREFIX = "ems_"


class Key(NamedTuple):
    name: str
    role: Role
    sites: list[str] | None = None
    """The ids of the sites that it is bound to; None for all."""
    made_s: int = 0
    revoked_s: int | None = None

    def has_role(self, role: Role) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)

    def covers(self, site_id: str) -> bool:
        return self.sites is None or site_id in self.sites


_ALL = select(*keys.c[Key._fields])
_BY_DIGEST = _ALL.where(keys.c.digest == bindparam("digest"), keys.c.revoked_s.is_(None))


def digest_of(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def add(connection: Connection, key: Key, actor: str) -> str:
    """Returns the secret, which cannot be had again. Raises IntegrityError if the name was ever used."""
    secret = PREFIX + secrets.token_urlsafe(32)
    connection.execute(insert(keys), {**key._asdict(), "digest": digest_of(secret)})
    reach = "all sites" if key.sites is None else ", ".join(key.sites)
    message = f"Key {key.name} made, as {key.role} of {reach}."
    events.add(connection, None, events.Event(key.made_s, "key", key.name, message, actor))
    return secret


def revoke(connection: Connection, name: str, time_s: int, actor: str) -> bool:
    in_force = update(keys).where(keys.c.name == name, keys.c.revoked_s.is_(None))
    if not connection.execute(in_force.values(revoked_s=time_s)).rowcount:
        return False
    events.add(connection, None, events.Event(time_s, "key", name, f"Key {name} revoked.", actor))
    return True


def find(connection: Connection, digest: str) -> Key | None:
    found = connection.execute(_BY_DIGEST, {"digest": digest}).first()
    return Key(*found) if found else None


def changes(connection: Connection) -> int:
    """How many keys have been made and revoked. No key is ever deleted or altered."""
    return connection.scalar(select(func.count() + func.count(keys.c.revoked_s))) or 0


def in_force(connection: Connection) -> dict[str, Key]:
    """By digest."""
    query = select(keys.c.digest, *keys.c[Key._fields]).where(keys.c.revoked_s.is_(None))
    return {digest: Key(*rest) for digest, *rest in connection.execute(query)}


def every(connection: Connection) -> list[Key]:
    return [Key(*row) for row in connection.execute(_ALL.order_by(keys.c.made_s, keys.c.name))]
