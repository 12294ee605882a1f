import pytest

from tests.gateway.peers import libmodbus_server
from tests.gateway.quirky import quirky_device


@pytest.fixture
def device(tmp_path):
    with libmodbus_server(tmp_path) as server:
        yield server


@pytest.fixture
def quirky():
    with quirky_device() as server:
        yield server
