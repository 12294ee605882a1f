import os
import socket
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def no_real_weather():
    """A site that is drawn at random may ask for weather. It is sent to a port of ours that refuses every call."""
    with socket.socket() as refusing, pytest.MonkeyPatch.context() as patch:
        refusing.bind(("127.0.0.1", 0))
        patch.setenv("EMS_WEATHER_URL", f"http://127.0.0.1:{refusing.getsockname()[1]}")
        patch.delenv("EMS_WEATHER_KEY", raising=False)
        yield


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("EMS_TEST_DATA")
    if not folder:
        pytest.skip("EMS_TEST_DATA does not name the folder of public measurements")
    return Path(folder)
