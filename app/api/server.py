"""Runs the application in this process until it is told to stop."""

import asyncio
import gc
import signal
import socket
import ssl
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI

from app.model.errors import InputError
from app.service.service import Service
from app.service.settings import ServiceSettings

_GRACE_SECONDS = 3
_KEEP_ALIVE_SECONDS = 75
_OBJECTS_PER_COLLECTION = 20_000
"""At Python's 700, a run's passing objects grow old, and bring on collections of a whole fleet's caches."""
_NO_KEY_YET = (
    "There is no key yet, so every /v1 request is refused. Make one with\n"
    "    ems keys add NAME --role admin\n"
    "in this folder and with the same EMS_DATABASE_URL, or set EMS_ADMIN_KEY and start again."
)


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, service: Service, on_listening: Callable[[], None]) -> None:
        super().__init__(config)
        self._service, self._on_listening = service, on_listening

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self.started:
            gc.freeze()  # a full collection would otherwise walk every imported module in mid-request
            gc.set_threshold(_OBJECTS_PER_COLLECTION)
            self._on_listening()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Give running requests a grace period, then cancel the work that they wait for, so that they are answered."""
        loop = asyncio.get_running_loop()
        halting = loop.call_later(_GRACE_SECONDS, loop.run_in_executor, None, self._service.halt)
        await super().shutdown(sockets)
        halting.cancel()


def serve(api: FastAPI, host: str, port: int, on_ready: Callable[[str], None]) -> None:
    """Until SIGINT or SIGTERM. Port 0 takes any that is free; `on_ready` gets the URL once it answers."""
    service: Service = api.state.service
    config = _config(api, service.settings)
    with _listen(host, port) as listener:
        service.prepare_database()
        if not service.has_keys():
            print(_NO_KEY_YET, file=sys.stderr, flush=True)
        name = f"[{host}]" if ":" in host else host
        url = f"{'https' if config.is_ssl else 'http'}://{name}:{listener.getsockname()[1]}"
        server = _Server(config, service, lambda: on_ready(url))
        with _signals_only_stop(server):
            server.run([listener])
    if not server.started:
        raise RuntimeError("the service could not start; its log says why")


@contextmanager
def _signals_only_stop(server: uvicorn.Server) -> Iterator[None]:
    """uvicorn raises the signal again once it has stopped, which would skip the caller's own clean-up."""
    try:
        before = {number: signal.signal(number, server.handle_exit) for number in (signal.SIGINT, signal.SIGTERM)}
    except ValueError:  # not the main thread, where uvicorn leaves signals alone too
        before = {}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _config(api: FastAPI, settings: ServiceSettings) -> uvicorn.Config:
    if settings.tls_key and not settings.tls_certificate:
        raise InputError.at("EMS_TLS_KEY", "needs EMS_TLS_CERTIFICATE too")
    config = uvicorn.Config(
        api,
        lifespan="on",
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=3 * _GRACE_SECONDS,
        ssl_certfile=settings.tls_certificate,
        ssl_keyfile=settings.tls_key,
    )
    try:
        config.load()
    except (OSError, ssl.SSLError) as error:
        files = " and ".join(filter(None, (settings.tls_certificate, settings.tls_key)))
        raise InputError.at(
            f"the TLS certificate and key, {files}", f"cannot be loaded: {error.strerror or error}"
        ) from None
    return config


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError, TypeError) as error:
        raise InputError.at(f"{host}:{port}", f"cannot be listened on: {error}") from None
    # Connections inherit this. asyncio sets it only on sockets that it made, and without it each answer waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
