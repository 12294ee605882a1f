"""For whatever watches the service. None of these needs a key."""

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST
from sqlalchemy import select

from app.api.access import Credentials, identify, read_on_thread
from app.api.problems import errors
from app.api.responses import Health
from app.service.errors import BusyError
from app.service.service import Service
from app.service.sites.status import read_health
from app.store.database import UnavailableError
from app.store.tables import sites

router = APIRouter(tags=["Health"])

_PATIENCE_SECONDS = 3


@router.get("/healthz", summary="Whether the process answers")
async def get_health() -> Health:
    return Health()


@router.get("/readyz", summary="Whether the database answers and the workers are warm", responses=errors(503))
async def get_readiness(request: Request) -> Health:
    service: Service = request.app.state.service

    def ask_database() -> None:
        with service.database.read() as connection:
            connection.execute(select(sites.c.key).limit(1))

    if why_not := "The service is stopping." if service.runner.stopping else service.stages.why_not_ready:
        raise BusyError(why_not)
    if failure := service.database.write_failure:
        raise UnavailableError(failure)
    await read_on_thread(request, ask_database, _PATIENCE_SECONDS)
    return Health()


@router.get(
    "/metrics",
    summary="Prometheus metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}, **errors(401, 429)},
    openapi_extra={"security": [{}]},
)
async def get_metrics(request: Request, credentials: Credentials) -> Response:
    """With no key, totals and the worst site's values. With a key, also each of its sites by name."""
    service: Service = request.app.state.service
    for pool in service.stages.pools:
        service.metrics.queued.labels(pool.name).set(pool.queued)

    def render() -> bytes:
        key = identify(request, credentials, "viewer").key if credentials else None
        health, writable = read_health(service), service.database.write_failure is None
        return service.metrics.render(health, lambda site_id: key is not None and key.covers(site_id), writable)

    try:
        text = await read_on_thread(request, render, _PATIENCE_SECONDS)
    except UnavailableError:
        text = service.metrics.render_without_database()
    return Response(text, media_type=CONTENT_TYPE_LATEST)
