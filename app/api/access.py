"""The dependencies by which a route says who may call it."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

import anyio
from fastapi import Depends, HTTPException, Path, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from app.api.authentication import Authenticator, unauthorised
from app.model.site import Site
from app.service.service import Service
from app.service.sites.cache import SiteCache
from app.store.database import WAIT_SECONDS, UnavailableError
from app.store.queries.keys import Key, Role
from app.store.queries.sites import SiteRow

Result = TypeVar("Result")

LOOK_UP_SECONDS = 2 * WAIT_SECONDS

_bearer = HTTPBearer(auto_error=False, scheme_name="key", description="A key from `ems keys add`, or EMS_ADMIN_KEY.")
Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
SiteId = Annotated[str, Path(alias="id", description="The site's id.")]
SerialNumber = Annotated[int, Path(ge=1, le=2**53)]


@dataclass(frozen=True)
class Caller:
    service: Service
    key: Key

    def must_cover(self, site_id: str) -> None:
        if not self.key.covers(site_id):
            raise HTTPException(403, f"The key {self.key.name!r} is bound to other sites.")


@dataclass(frozen=True)
class SiteContext:
    service: Service
    actor: str
    row: SiteRow
    site: Site

    @property
    def cache(self) -> SiteCache:
        return self.service.caches[self.row.key]


def identify(request: Request, credentials: Credentials, role: Role, from_memory: bool = False) -> Caller:
    if credentials is None:
        raise unauthorised("Send a key as `Authorization: Bearer <key>`. `ems keys add NAME --role admin` makes one.")
    authenticator: Authenticator = request.app.state.authenticator
    address = request.client.host if request.client else ""
    key = (authenticator.admit_from_memory if from_memory else authenticator.admit)(credentials.credentials, address)
    if not key.has_role(role):
        raise HTTPException(403, f"This takes the role {role} or above, and the key {key.name!r} has {key.role}.")
    return Caller(request.app.state.service, key)


def enter_site(caller: Caller, site_id: str) -> SiteContext:
    caller.must_cover(site_id)
    caches = caller.service.caches
    row = caches.find(site_id)
    return SiteContext(caller.service, caller.key.name, row, caches[row.key].site(row))


async def look_up(request: Request, find: Callable[[], Result], seconds: float = LOOK_UP_SECONDS) -> Result:
    """Read a row or two. SQLite is read inline: no writer blocks it, and it is quicker than a switch of thread."""
    return find() if request.app.state.service.database.is_sqlite else await read_on_thread(request, find, seconds)


async def read_on_thread(request: Request, find: Callable[[], Result], seconds: float) -> Result:
    """Read on reserved threads, which slow requests cannot use up. A timeout counts as the database being down."""
    with anyio.move_on_after(seconds):
        return await anyio.to_thread.run_sync(find, abandon_on_cancel=True, limiter=request.app.state.quick_threads)
    raise UnavailableError("the database does not answer")


async def enter_and_act(enter: Callable[[], SiteContext], act: Callable[[SiteContext], Result]) -> Result:
    """Both on one thread, since a change of thread costs more than a look-up. Only entering is held to a time."""
    entered: list[SiteContext] = []

    def work() -> Result:
        entered.append(enter())
        return act(entered[0])

    def give_up() -> None:
        if not entered:
            scope.cancel()

    with anyio.CancelScope() as scope:
        timer = asyncio.get_running_loop().call_later(LOOK_UP_SECONDS, give_up)
        try:
            return await anyio.to_thread.run_sync(work, abandon_on_cancel=True)
        finally:
            timer.cancel()
    raise UnavailableError("the database does not answer")


def _caller(role: Role) -> Any:
    async def dependency(request: Request, credentials: Credentials) -> Caller:
        return await look_up(request, lambda: identify(request, credentials, role))

    return Depends(dependency)


def _at_site(role: Role) -> Any:
    async def dependency(request: Request, credentials: Credentials, site_id: SiteId) -> SiteContext:
        return await look_up(request, lambda: enter_site(identify(request, credentials, role), site_id))

    return Depends(dependency)


Viewer = Annotated[Caller, _caller("viewer")]
Operator = Annotated[Caller, _caller("operator")]
Admin = Annotated[Caller, _caller("admin")]
SiteViewer = Annotated[SiteContext, _at_site("viewer")]
SitePlant = Annotated[SiteContext, _at_site("plant")]
SiteOperator = Annotated[SiteContext, _at_site("operator")]
SiteAdmin = Annotated[SiteContext, _at_site("admin")]
