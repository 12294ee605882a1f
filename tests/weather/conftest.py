import shutil
from contextlib import ExitStack, closing

import pytest

from app.store.database import Database
from app.store.migrate import migrate
from tests.service.conftest import new_database, postgres, sqlite_url, stages, start
from tests.weather.bench import Bench, Clock
from tests.weather.host import Host

__all__ = ["new_database", "postgres", "sqlite_url", "stages", "start"]


@pytest.fixture
def host():
    with Host(Clock()) as running:
        yield running


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    path = tmp_path_factory.mktemp("weather") / "ems.db"
    with closing(Database(f"sqlite:///{path}")) as database:
        migrate(database)
    return path


@pytest.fixture
def new_bench(host, empty_database, tmp_path):
    """All that it makes have the same database, unless another is given."""
    own_url = f"sqlite:///{shutil.copy(empty_database, tmp_path)}"
    with ExitStack() as made:

        def make(database_url=own_url, **settings):
            bench = Bench(database_url, host, **settings)
            made.callback(bench.service.stop)
            return bench

        yield make


@pytest.fixture
def bench(new_bench):
    return new_bench()
