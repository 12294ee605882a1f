"""What the benchmarks of planning and control share."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path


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
