"""Simulation in process: the windy-island week beside HTTP, and a year of it. `python -m benchmarks.year [WEEKS]`."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from app.cli.shared import print_table
from app.formats.csv_out import series_csv
from app.formats.documents.sites import load_site
from app.formats.series.loading import load_series
from app.model.series import Series
from benchmarks.common import FIELD_SITES, ems_command, public_data, simulate

ISLAND = next(field for field in FIELD_SITES if field.name == "windy-island")
YEAR_DAYS, MONTH_DAYS = 365, 31
SAMPLE_S = 0.5
# The accounts are made up within this time of the end. They count in the peak, and are no growth from step to step.
CLOSING_S = 3


def week(folder):
    given = (
        folder / "site.yaml",
        folder / "actual.csv",
        "--forecast",
        folder / ISLAND.forecast,
        "--from",
        ISLAND.start,
    )
    simulate(*given, "--hours", 1)  # so that neither run compiles
    served, direct = (simulate(*given, "--hours", 24 * ISLAND.days, *way) for way in ((), ("--in-process",)))
    rows = [
        ("Through HTTP", f"{served['seconds']:.1f} s", f"{served['cost']:,.4f}"),
        ("In process", f"{direct['seconds']:.1f} s", f"{direct['cost']:,.4f}"),
        ("Share", f"{direct['seconds'] / served['seconds']:.2f}", f"{direct['cost'] / served['cost']:.6f}"),
        ("Target", "0.4", "1"),
    ]
    print_table(("The windy-island week", "Time", "Cost"), rows)


def repeated(site, source, target, days):
    given = load_series(site, [source]).series
    day_steps = 24 * 60 // given.step_minutes
    # The forecast runs on for an eighth day, which would put it out of step.
    values = {p: np.resize(column[: ISLAND.days * day_steps], days * day_steps) for p, column in given.values.items()}
    target.write_text(series_csv(Series.regular(given.start_s, given.step_minutes, values), site.zone))
    return target


def watched(command):
    """The command's wall time, its peak megabytes, and its megabytes as it went."""
    started, megabytes = time.perf_counter(), []
    with subprocess.Popen(command) as run:
        process = psutil.Process(run.pid)
        while not (ended := os.wait4(run.pid, os.WNOHANG))[0]:
            megabytes.append(process.memory_info().rss / 2**20)
            time.sleep(SAMPLE_S)
    if code := os.waitstatus_to_exitcode(ended[1]):
        sys.exit(code)
    return time.perf_counter() - started, ended[2].ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), megabytes


def year(folder, days):
    site = load_site(folder / "site.yaml")
    with tempfile.TemporaryDirectory() as scratch:
        actual, forecast = (repeated(site, folder / f, Path(scratch, f), days) for f in ("actual.csv", ISLAND.forecast))
        command = ems_command("simulate", folder / "site.yaml", actual, "--forecast", forecast, "--in-process")
        seconds, peak_mb, megabytes = watched(command)
    rows = [
        ("Time", f"{seconds / 60:.1f} minutes", f"{8 * days / YEAR_DAYS:.1f} minutes"),
        ("Most memory", f"{peak_mb:.0f} MB", "500 MB"),
    ]
    if later_mb := megabytes[len(megabytes) * MONTH_DAYS // days : -round(CLOSING_S / SAMPLE_S)]:
        rows.append(("Growth after the first month", f"{max(later_mb) - later_mb[0]:.0f} MB", "flat"))
    print_table((f"{days} days in process", "Measured", "Target"), rows)


def main():
    folder = public_data(ISLAND.name)
    week(folder)
    sys.stdout.flush()
    year(folder, round(7 * float(sys.argv[1])) if sys.argv[1:] else YEAR_DAYS)


if __name__ == "__main__":
    main()
