"""Every error as an RFC 9457 problem document."""

import logging
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from app.formats.series.report import Rejection
from app.model.errors import Fault, InputError
from app.service.errors import BusyError, ConflictError, NotFoundError, QueueFullError
from app.store.database import UnavailableError
from app.store.queries.sites import GoneError

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
RETRY_SOON = {"Retry-After": "5"}
_MEANINGS = {
    401: "No key was given, or it is not in force.",
    403: "The key's role or sites do not allow this.",
    404: "There is no such thing.",
    409: "This does not fit the present state.",
    413: "The body is larger than the service takes.",
    422: "The input is wrong; `faults` says where and why. Nothing was stored.",
    429: "Too many failed sign-ins from this address, or too many studies.",
    503: "The database is unavailable, or the service is busy or stopping. Try again.",
}


class InputFault(BaseModel):
    place: str
    cause: str


class ProblemDocument(BaseModel, title="Problem"):
    __qualname__ = "Problem"  # its published name in the OpenAPI document

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    faults: list[InputFault] = []
    rejected: list[Rejection] | None = None
    """Each measured value that was refused, where none was good."""


def problem(
    status: int,
    detail: str,
    faults: Iterable[Fault] = (),
    headers: Mapping[str, str] | None = None,
    rejected: list[Rejection] | None = None,
) -> Response:
    listed = [InputFault(place=_encodable(fault.place), cause=_encodable(fault.cause)) for fault in faults]
    title = HTTPStatus(status).phrase
    document = ProblemDocument(title=title, status=status, detail=_encodable(detail), faults=listed, rejected=rejected)
    return Response(document.model_dump_json(exclude=None if rejected else {"rejected"}), status, headers, MEDIA_TYPE)


def _encodable(text: str) -> str:
    return text.encode(errors="replace").decode()


def errors(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


async def _as_problem(_request: Request, error: Exception) -> Response:
    match error:
        case HTTPException():
            return problem(error.status_code, error.detail, headers=error.headers)
        case RequestValidationError():
            faults = [Fault(str(found["loc"][-1]), found["msg"]) for found in error.errors()]
            return problem(422, str(InputError(faults)), faults)
        case InputError():
            return problem(422, str(error), error.faults)
        case GoneError():
            return problem(404, "The site has just been deleted.")
        case NotFoundError():
            return problem(404, str(error))
        case ConflictError():
            return problem(409, str(error))
        case BusyError():
            return problem(429 if isinstance(error, QueueFullError) else 503, str(error), headers=RETRY_SOON)
        case UnavailableError():
            log.warning("a request found the database unavailable", extra={"why": str(error)})
            return problem(503, "The database is down, locked or full. Send the request again.", headers=RETRY_SOON)
        case ClientDisconnect():
            return problem(400, "The body was cut short.")
    return problem(500, "The service has a fault of its own; its log has the details.")


def answer_errors_as_problems(api: FastAPI) -> None:
    expected = (InputError, GoneError, NotFoundError, ConflictError, BusyError, UnavailableError, ClientDisconnect)
    # Starlette raises anything else again once it has answered, so the server logs it.
    for kind in (HTTPException, RequestValidationError, *expected, Exception):
        api.add_exception_handler(kind, _as_problem)
