"""Keys, and the service's own log."""

from datetime import UTC

from fastapi import APIRouter, HTTPException, Request

from app.api import responses
from app.api.access import Admin, Caller, Viewer
from app.api.bodies import Body, reference, takes
from app.api.problems import errors
from app.api.routes.operation import Before, Limit
from app.service import keyring
from app.store.queries import events, keys

router = APIRouter(tags=["Keys"])


@router.get("/me", summary="Get the calling key's name, role and sites")
def get_me(caller: Viewer) -> responses.Me:
    return responses.Me.of(UTC, caller.key)


@router.get("/keys", summary="List the keys")
def list_keys(caller: Admin) -> list[responses.KeyRecord]:
    _must_be_unbound(caller)
    with caller.service.database.read() as connection:
        return [responses.KeyRecord.of(UTC, key) for key in keys.every(connection)]


@router.post(
    "/keys",
    summary="Make a key",
    status_code=201,
    responses=errors(409, 413, 422),
    openapi_extra=takes(reference(keyring.KeyOrder)),
)
def post_key(caller: Admin, body: Body) -> responses.NewKey:
    _must_be_unbound(caller)
    key, secret = keyring.make_key(caller.service.database, body.parsed(keyring.KeyOrder), caller.key.name)
    return responses.NewKey.of(UTC, key, key=secret)


@router.delete("/keys/{name}", summary="Revoke a key", status_code=204, responses=errors(404))
def delete_key(caller: Admin, name: str, request: Request) -> None:
    _must_be_unbound(caller)
    keyring.revoke_key(caller.service.database, name, caller.key.name)
    request.app.state.authenticator.refresh()


@router.get("/events", summary="Read the log of keys and deleted sites, newest first", responses=errors(422))
def list_service_events(caller: Admin, limit: Limit = 100, before: Before = None) -> list[responses.LoggedEvent]:
    _must_be_unbound(caller)
    with caller.service.database.read() as connection:
        found = events.latest(connection, None, limit, before)
    return [responses.LoggedEvent.of(UTC, event, id=event_id) for event_id, event in found.items()]


def _must_be_unbound(caller: Caller) -> None:
    """Otherwise the admin of one site could make a key for all sites."""
    if caller.key.sites is not None:
        raise HTTPException(403, "This takes an admin's key that is not bound to sites.")
