"""What the benchmarks of planning and control share."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple


class FieldSite(NamedTuple):
    """A site on public measurements, and the span that is scored. The rows before it are history."""

    name: str
    start: str
    days: int
    stored_worth: float = 0.0
    """What a kWh that the stores gain counts for."""
    forecast: str | None = None


FIELD_SITES = (
    FieldSite("solar-home", "2011-11-29", 30),
    FieldSite("rye-grid", "2020-11-01", 30, forecast="weather.csv"),
    FieldSite("campus", "2018-06-01", 30),
    FieldSite("village", "2017-03-15", 7, 0.20),
    FieldSite("big-island", "2018-05-07", 7, 0.17),
    FieldSite("windy-island", "2020-04-07", 7, 0.28, "forecast.csv"),
)


def public_data(name):
    if not os.environ.get("EMS_TEST_DATA"):
        sys.exit("skipped: EMS_TEST_DATA does not name the folder of public measurements")
    return Path(os.environ["EMS_TEST_DATA"]) / name


def ems_command(*arguments):
    return [sys.executable, "-m", "app.cli", *map(str, arguments)]


def simulate(*arguments):
    """What `ems simulate` prints, and the whole command's wall time under `seconds`."""
    started = time.perf_counter()
    done = subprocess.run(ems_command("simulate", *arguments, "--json"), stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout) | {"seconds": time.perf_counter() - started}


def timed(work, repeats=1):
    """The result, and the least wall time of the repeats."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return result, min(times)
