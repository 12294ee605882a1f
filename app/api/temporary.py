"""A service that lasts only as long as a command or a test."""

import os
import secrets
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import ClassVar, NamedTuple

from app.service.settings import ServiceSettings, read_settings
from app.service.workers.worker import SPAWN
from app.studies.processes import end_with_parent

_STOP_SECONDS = 20
_WARM_UP_SECONDS = 600


class RunningService(NamedTuple):
    url: str
    key: str
    pid: int


class _TemporarySettings(ServiceSettings):
    outlives_the_process: ClassVar[bool] = False


@contextmanager
def temporary_settings() -> Iterator[ServiceSettings]:
    """A database that is deleted afterwards and a random admin key, with no TLS or cluster. It alerts nobody."""
    with tempfile.TemporaryDirectory(prefix="ems-") as folder:
        own = {"database_url": f"sqlite:///{folder}/ems.db", "admin_key": secrets.token_urlsafe(24)}
        none = dict.fromkeys(("dask_scheduler", "tls_certificate", "tls_key", "notify"))
        yield _TemporarySettings.model_validate({**dict(read_settings()), **own, **none, "log_level": "warning"})


@contextmanager
def temporary_service(env: Mapping[str, str] | None = None) -> Iterator[RunningService]:
    """A service with warm workers in a child process, on loopback. `env` holds `EMS_*` settings for it."""
    with temporary_settings() as temporary:
        given = {name.removeprefix("EMS_").lower(): value for name, value in (env or {}).items()}
        settings = _TemporarySettings.model_validate({**dict(temporary), "workers": 1, **given})
        reader, writer = SPAWN.Pipe(duplex=False)
        child = SPAWN.Process(target=_serve_for_parent, args=(settings, writer))
        child.start()
        writer.close()
        try:
            assert settings.admin_key and child.pid
            yield RunningService(_url_from(reader), settings.admin_key.get_secret_value(), child.pid)
        finally:
            child.terminate()
            child.join(_STOP_SECONDS)
            child.kill()
            child.join()


def _url_from(reader: Connection) -> str:
    try:
        with reader:
            return str(reader.recv())
    except EOFError:
        raise RuntimeError("the temporary service ended before it was ready") from None


def _serve_for_parent(settings: ServiceSettings, writer: Connection) -> None:
    from app.api.application import create_api
    from app.api.server import serve
    from app.service.logs import configure_logging

    end_with_parent(lambda: os.kill(os.getpid(), signal.SIGTERM))
    configure_logging(settings)
    api = create_api(settings)

    def tell_when_warm(url: str) -> None:
        api.state.service.stages.wait_until_ready(_WARM_UP_SECONDS)
        writer.send(url)

    serve(api, "127.0.0.1", 0, lambda url: threading.Thread(target=tell_when_warm, args=(url,), daemon=True).start())
