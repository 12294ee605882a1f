"""One set of warm workers serves every in-process service here, since starting them is what takes the time."""

import threading
from contextlib import closing, contextmanager

import httpx
import pytest
import uvicorn

from app.api.application import create_api
from app.service.runs.stages import Stages
from app.service.service import Service
from app.service.settings import ServiceSettings
from app.store.database import Database
from app.store.migrate import migrate
from tests.service import faulty
from tests.service.servers import ADMIN_KEY, eventually, postgres_server


@pytest.fixture(scope="session")
def postgres():
    with postgres_server() as server:
        yield server


@pytest.fixture(scope="session", params=["sqlite", "postgresql"])
def new_database(request, tmp_path_factory):
    """Makes the URL of an empty database, of each kind in turn."""
    if request.param == "sqlite":
        return lambda: f"sqlite:///{tmp_path_factory.mktemp('store')}/ems.db"
    return request.getfixturevalue("postgres").new_database


@pytest.fixture(scope="session")
def database(new_database):
    with closing(Database(new_database())) as opened:
        migrate(opened)
        yield opened


@pytest.fixture(scope="session")
def stages():
    shared = Stages(ServiceSettings(workers=1, dask_scheduler=None, dispatch_deadline_seconds=4), faulty.WORK)
    for pool in shared.pools:
        pool.start()
    shared.wait_until_ready(600)
    yield shared
    for pool in shared.pools:
        pool.close()


@contextmanager
def _listening(api):
    server = uvicorn.Server(uvicorn.Config(api, port=0, lifespan="on", ws="none", log_config=None))
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        eventually(lambda: server.started)
        yield f"http://127.0.0.1:{server.servers[0].sockets[0].getsockname()[1]}"
    finally:
        server.should_exit = True
        thread.join()


@pytest.fixture(scope="session")
def start(stages):
    """`with start(url) as client:` is a service's whole life. `client.service` is the service."""

    @contextmanager
    def running(database_url, wall=None, **given):
        given = {"admin_key": ADMIN_KEY, "workers": 1, "dask_scheduler": None, **given}
        settings = ServiceSettings(database_url=database_url, **given)
        service = Service(settings, stages, **({"wall": wall} if wall else {}))
        headers = {"Authorization": f"Bearer {ADMIN_KEY}"}
        with (
            _listening(create_api(settings, service)) as url,
            httpx.Client(base_url=url, headers=headers, timeout=120, verify=False) as client,
        ):
            client.service = service
            yield client

    return running


@pytest.fixture(scope="session")
def client(start, new_database):
    """On each database."""
    with start(new_database()) as running:
        yield running


@pytest.fixture(scope="session")
def sqlite_client(start, tmp_path_factory):
    """For what does not depend on the database."""
    with start(f"sqlite:///{tmp_path_factory.mktemp('service')}/ems.db") as running:
        yield running


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path}/ems.db"
