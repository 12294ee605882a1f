from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.service.conftest import new_database, postgres, sqlite_url, stages, start

__all__ = ["new_database", "postgres", "sqlite_url", "stages", "start"]


@pytest.fixture
def background():
    """For a request that is to be under way when a fault strikes."""
    with ThreadPoolExecutor(4) as threads:
        yield threads
