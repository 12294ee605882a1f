"""How fast files and measurement bodies are read. Run as `python -m benchmarks.reading`."""

import json
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from app.cli.shared import print_table
from app.formats.series.loading import load_series
from app.formats.uploads.reading import read_measurements
from app.model.parsing import parse_site
from app.model.site import Site

POINTS = [f"load-{number}.demand_kw" for number in range(20)]
YEAR_MINUTES = 365 * 1440


def make_site() -> Site:
    loads = [{"id": point.partition(".")[0]} for point in POINTS]
    return parse_site({"id": "bench", "timezone": "Europe/Berlin", "loads": loads})


def write_file(path: Path, minutes: int, german: bool) -> None:
    """ISO times in UTC with commas; or local day-first times, over both clock changes, with decimal commas."""
    zone, random = make_site().zone, np.random.default_rng(0)
    start_s = int(datetime(2025, 1, 1, tzinfo=zone).timestamp())
    with path.open("w") as file:
        file.write((";" if german else ",").join(["time", *POINTS]) + "\n")
        for minute in range(minutes):
            moment = datetime.fromtimestamp(start_s + 60 * minute, zone if german else UTC)
            values = ",".join([f"{value:.2f}" for value in (random.random(len(POINTS)) * 900).tolist()])
            if german:
                file.write(f"{moment:%d.%m.%Y %H:%M};{values.replace(',', ';').replace('.', ',')}\n")
            else:
                file.write(f"{moment.isoformat()},{values}\n")


def measure_load(path: Path, minutes: int) -> tuple[float, float]:
    """CPU seconds, and the peak megabytes of the whole process."""
    site, started = make_site(), time.process_time()
    series = load_series(site, [path]).series
    seconds = time.process_time() - started
    if len(series) != minutes or list(series.values) != POINTS:
        raise RuntimeError(f"{path} was misread")
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def load_apart(minutes: int, german: bool) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as pool:
        path = Path(folder, "series.csv")
        write_file(path, minutes, german)
        return pool.submit(measure_load, path, minutes).result()


def body_seconds(records: int, repeats: int) -> float:
    site = make_site()
    values = dict.fromkeys(POINTS, 52.5)
    batch = [
        {"time": f"2026-06-01T{minute // 60:02}:{minute % 60:02}:00Z", "values": values} for minute in range(records)
    ]
    body = json.dumps(batch if records > 1 else batch[0]).encode()
    read_measurements(site, body)
    started = time.process_time()
    accepted = sum(read_measurements(site, body).accepted for _ in range(repeats))
    if accepted != repeats * records * len(POINTS):
        raise RuntimeError("some values were refused")
    return (time.process_time() - started) / repeats


def main() -> None:
    rows = []
    for label, german in (("ISO times", False), ("local times, decimal commas", True)):
        (year_s, megabytes), (tenth_s, _) = (load_apart(YEAR_MINUTES // part, german) for part in (1, 10))
        rows += [
            (f"A year of minutes × 20 points, {label}", f"{year_s:.1f} s", "< 10 s"),
            ("  peak memory", f"{megabytes:.0f} MB", "< 1,000 MB"),
            ("  a tenth of it, as a share of the time", f"{tenth_s / year_s:.2f}", "about 0.1"),
        ]
    rows.append(("One measurement body of 20 values", f"{1e3 * body_seconds(1, 2000):.3f} ms", ""))
    rows.append(
        ("Values a second in a list of 1,000", f"{1000 * len(POINTS) / body_seconds(1000, 10):,.0f}", "> 20,000")
    )
    print_table(("Reading (CPU time)", "Measured", "Target"), rows)


if __name__ == "__main__":
    main()
