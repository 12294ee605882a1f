import pytest

from app.api.temporary import temporary_service
from sim.plant.client import connect


@pytest.fixture(scope="session")
def service():
    with temporary_service() as running:
        yield running


@pytest.fixture
def http(service):
    with connect(service.url, service.key) as client:
        yield client
