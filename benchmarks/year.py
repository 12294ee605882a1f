"""A year at 5 minutes through HTTP, of the windy-island week repeated. Run as `python -m benchmarks.year [WEEKS]`."""

import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from app.cli.shared import print_table
from app.formats.csv_out import series_csv
from app.formats.documents.sites import load_site
from app.formats.series.loading import load_series
from app.model.series import Series
from benchmarks.common import ems_command, public_data

YEAR_WEEKS = 365 / 7


def repeated(site, source, target, weeks):
    week = load_series(site, [source]).series
    steps = 7 * 24 * 60 // week.step_minutes  # the forecast runs on for an eighth day, which would put it out of step
    values = {point: np.resize(column[:steps], round(steps * weeks)) for point, column in week.values.items()}
    target.write_text(series_csv(Series.regular(week.start_s, week.step_minutes, values), site.zone))
    return target


def watched(command):
    """The command's wall time, and each of its processes' megabytes, second by second."""
    started, megabytes = time.perf_counter(), defaultdict(list)
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as run:
        while run.poll() is None:
            with suppress(psutil.NoSuchProcess):
                for process in (run, *run.children(recursive=True)):
                    megabytes[process.pid].append(process.memory_info().rss / 2**20)
            time.sleep(1)
        print(run.stdout.read())
    if run.returncode:
        sys.exit(run.returncode)
    return time.perf_counter() - started, list(megabytes.values())


def main():
    folder, weeks = public_data("windy-island"), float(sys.argv[1]) if sys.argv[1:] else YEAR_WEEKS
    site = load_site(folder / "site.yaml")
    with tempfile.TemporaryDirectory() as scratch:
        actual, forecast = (repeated(site, folder / f, Path(scratch, f), weeks) for f in ("actual.csv", "forecast.csv"))
        seconds, processes = watched(ems_command("simulate", folder / "site.yaml", actual, "--forecast", forecast))
    lasting = [samples for samples in processes if len(samples) > seconds / 2]
    growth_mb = max(samples[-5] - samples[min(int(len(samples) / weeks) + 10, len(samples) - 5)] for samples in lasting)
    rows = [
        (f"{weeks:.1f} weeks", f"{seconds / 60:.1f} minutes", f"{30 * weeks / YEAR_WEEKS:.1f} minutes"),
        ("Largest process", f"{max(map(max, processes)):.0f} MB", "500 MB"),
        ("Most that a process grew after the first week", f"{growth_mb:.0f} MB", "flat"),
    ]
    print_table(("A simulated year", "Measured", "Target"), rows)


if __name__ == "__main__":
    main()
