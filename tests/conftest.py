import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("EMS_TEST_DATA")
    if not folder:
        pytest.skip("EMS_TEST_DATA does not name the folder of public measurements")
    return Path(folder)
