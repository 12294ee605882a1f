"""Checks API keys, and rate-limits addresses whose sign-ins fail."""

import hmac
import time
from collections import OrderedDict
from contextlib import suppress

from fastapi import HTTPException

from app.service.keyring import ADMIN_NAME
from app.service.settings import ServiceSettings
from app.store.database import Database, UnavailableError
from app.store.queries import keys
from app.store.queries.keys import Key

_WINDOW_SECONDS = 60
_MOST_ADDRESSES = 10_000


def unauthorised(detail: str) -> HTTPException:
    return HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


class Authenticator:
    """Limits guessing without locking out a plant that shares its address with whoever guesses.

    Stored keys are too long to guess, so they always pass. The admin key is chosen by a person and may be weak, so
    from an address that has failed too often it passes only if it has passed from there before.
    """

    def __init__(self, database: Database, settings: ServiceSettings) -> None:
        self._database = database
        self._most_failures = settings.max_failed_sign_ins
        self._admin_digest = keys.digest_of(settings.admin_key.get_secret_value()) if settings.admin_key else ""
        self._admin_addresses: set[str] = set()
        self._failures: OrderedDict[str, tuple[float, int]] = OrderedDict()
        self._in_force: dict[str, Key] = {}
        self._changes = 0

    def admit(self, secret: str, address: str) -> Key:
        """Asks the database each time, so a key that is revoked anywhere fails at once."""
        digest = keys.digest_of(secret)
        if key := self._as_admin(digest, address):
            return key
        with self._database.read() as connection:
            key = keys.find(connection, digest)
        if key is None:
            self._in_force.pop(digest, None)
            raise self._refusal(address)
        self._in_force[digest] = key
        return key

    def refresh(self) -> None:
        with self._database.read() as connection:
            if (changes := keys.changes(connection)) != self._changes:
                self._in_force, self._changes = keys.in_force(connection), changes

    def admit_from_memory(self, secret: str, address: str) -> Key:
        """While the database is out, the keys that were last known to be in force."""
        digest = keys.digest_of(secret)
        if key := self._as_admin(digest, address) or self._in_force.get(digest):
            return key
        self._refusal(address)
        raise UnavailableError("the key cannot be checked")

    def _as_admin(self, digest: str, address: str) -> Key | None:
        if not hmac.compare_digest(digest, self._admin_digest):
            return None
        if address not in self._admin_addresses:
            if self._recent(address)[1] >= self._most_failures:
                return None
            if len(self._admin_addresses) < _MOST_ADDRESSES:
                self._admin_addresses.add(address)
        return Key(ADMIN_NAME, "admin")

    def _recent(self, address: str) -> tuple[float, int]:
        """When the address's rate-limit window began, and its failures since."""
        began, count = self._failures.get(address, (0.0, 0))
        return (began, count) if count and time.monotonic() - began < _WINDOW_SECONDS else (time.monotonic(), 0)

    def _refusal(self, address: str) -> HTTPException:
        began, count = self._recent(address)
        self._failures[address] = (began, count + 1)
        if len(self._failures) > _MOST_ADDRESSES:
            with suppress(KeyError):
                self._failures.popitem(last=False)
        if count < self._most_failures:
            return unauthorised("The key is not known, or has been revoked.")
        seconds = max(round(began + _WINDOW_SECONDS - time.monotonic()), 1)
        return HTTPException(429, "Too many sign-ins from this address have failed.", {"Retry-After": str(seconds)})
