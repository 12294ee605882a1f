import pytest

from app.api.throwaway import throwaway
from sim.plant.client import connect


@pytest.fixture(scope="session")
def service():
    with throwaway() as running:
        yield running


@pytest.fixture
def http(service):
    with connect(service.url, service.key) as client:
        yield client
