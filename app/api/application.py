"""Builds the web application around a service."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from importlib.metadata import version

import anyio
from fastapi import FastAPI
from starlette.middleware.gzip import GZipMiddleware
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api import dashboard
from app.api.authentication import Authenticator
from app.api.problems import answer_errors_as_problems, errors
from app.api.routes import bill, health, history, keys, operation, plant, sites, studies, tasks
from app.api.schemas import openapi_document
from app.service.service import Service
from app.service.settings import ServiceSettings

log = logging.getLogger(__name__)

_DESCRIPTION = (
    "Send a site's forecasts and measurements, and fetch its set-points. Every `/v1` route takes "
    "`Authorization: Bearer <key>`. Errors are RFC 9457 problem documents. A 2xx answer to a write means it is on disk."
)
_CONTENT_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = [
    (b"content-security-policy", _CONTENT_POLICY.encode()),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
]
_REQUEST_THREADS = 200
_QUICK_THREADS = 8
_KEYS_EVERY_S = 2


class _SecurityHeaders:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        added = [*_HEADERS, (b"cache-control", b"no-store")] if scope.get("path", "").startswith("/v1") else _HEADERS

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *added]
            await send(message)

        await self._app(scope, receive, with_headers)


@asynccontextmanager
async def _running(api: FastAPI) -> AsyncIterator[None]:
    service: Service = api.state.service
    anyio.to_thread.current_default_thread_limiter().total_tokens = _REQUEST_THREADS  # many only wait for a worker
    api.state.quick_threads = anyio.CapacityLimiter(_QUICK_THREADS)
    try:
        await anyio.to_thread.run_sync(service.start)
        yield
    finally:
        await anyio.to_thread.run_sync(service.stop)


def create_api(settings: ServiceSettings, service: Service | None = None) -> FastAPI:
    """Nothing is opened or started until the application's lifespan begins."""
    api = FastAPI(
        title="microgrid-ems",
        version=version("microgrid-ems"),
        description=_DESCRIPTION,
        lifespan=_running,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    api.state.service = service = service or Service(settings)
    api.state.authenticator = Authenticator(service.database, settings)
    service.scheduler.every(_KEYS_EVERY_S, api.state.authenticator.refresh)
    for routes in (plant, sites, operation, tasks, history, bill, studies, keys):
        api.include_router(routes.router, prefix="/v1", responses=errors(401, 403, 429, 503))
    api.include_router(health.router)
    dashboard.mount(api)
    answer_errors_as_problems(api)
    api.add_middleware(GZipMiddleware, minimum_size=20_000, compresslevel=3)
    api.add_middleware(_SecurityHeaders)
    api.openapi = cache(lambda: openapi_document(api))  # type: ignore[method-assign]
    return api
