"""The service under a fleet's load, over HTTP: `python -m benchmarks.fleet [--sites N] [--database-url URL]`.

The service runs in a process of its own, by a wall clock that this script sets.
"""

import argparse
import json
import statistics
import time
from contextlib import contextmanager
from datetime import UTC

import numpy as np
from sqlalchemy import insert, select

from app.api.temporary import temporary_settings
from app.cli.shared import print_table
from app.examples import example_path
from app.formats.documents.sites import load_site
from app.formats.series.loading import load_series
from app.model.times import DAY_S, HOUR_S, to_iso
from app.service.settings import ServiceSettings
from app.store import tables
from app.store.database import Database
from app.store.queries import sites
from benchmarks.common import public_data
from benchmarks.fleet_parts.replicas import WallClock, replica, until_warm

STEP_S = 300
YEAR_STEPS = 365 * DAY_S // STEP_S
_SCHEDULES = 'ems_stage_seconds_count{stage="schedule"}'


class Bench:
    def __init__(self, served, wall, settings, folder):
        self.served, self.client, self.wall, self.settings = served, served.client, wall, settings
        self.site = load_site(folder / "site.yaml")
        self.actual, self.forecast = (
            load_series(self.site, [folder / f]).series for f in ("actual.csv", "forecast.csv")
        )
        self.start_s = self.actual.start_s

    def call(self, method, path, **options):
        return self.client.request(method, path, **options).raise_for_status()

    def add_site(self, name, clock, ahead_s=0):
        """Each site lives through its own part of the week, `ahead_s` on from the others'."""
        self.call("PUT", f"/v1/sites/{name}", json={**self.site.document(), "id": name, "clock": clock})
        series = {point: np.roll(column, -ahead_s // HOUR_S).tolist() for point, column in self.forecast.values.items()}
        body = {"start": to_iso(self.start_s, UTC), "step_minutes": 60, "series": series}
        self.call("POST", f"/v1/sites/{name}/forecasts", json=body)

    def readings(self, time_s, ahead_s=0, setpoints=None):
        values = self.actual.row((time_s + ahead_s - self.start_s) // STEP_S % len(self.actual))
        values |= {"battery.soc": 0.5, "battery.kw": 0, "wind.kw": values["wind.available_kw"]}
        for generator in self.site.generators:
            values |= {generator.points.running: int(generator.initial.running)}
            values |= {generator.points.kw: generator.initial.kw or 0}
        values |= {point: value for point, value in (setpoints or {}).items() if point in values}
        return {"time": to_iso(time_s, UTC), "values": values}

    def memory_mb(self):
        return sum(each.memory_info().rss for each in self.served.processes()) / 2**20

    def cpu_seconds(self):
        """The service's own, and its workers'."""
        seconds = self.served.cpu_seconds()
        return np.array([seconds.total() - seconds["workers"], seconds["workers"]])

    def until_decided(self, count, scheduled):
        """The seconds until so many decisions and schedules are stored, and the most memory meanwhile."""
        began, most_mb, total = time.perf_counter(), 0, self.served.total
        while True:
            most_mb = max(most_mb, self.memory_mb())
            if total("ems_decisions_total") >= count and (not scheduled or total(_SCHEDULES) >= scheduled):
                return time.perf_counter() - began, most_mb
            time.sleep(1)


@contextmanager
def serving(database_url):
    """The service, its wall clock and its settings."""
    with temporary_settings() as temporary:  # plain Settings, so that every write is synced to disk
        settings = ServiceSettings(
            **dict(temporary) | {"workers": 2, "database_url": database_url or temporary.database_url}
        )
        with replica(settings, wall := WallClock()) as served:
            until_warm(served)
            yield served, wall, settings


def ticks(bench, count):
    quarter_s = bench.start_s + 6 * HOUR_S
    ahead_s = {f"island-{index}": index % 120 * HOUR_S for index in range(count)}
    bench.wall.hold(quarter_s - STEP_S)
    for name, seconds in ahead_s.items():
        bench.add_site(name, "wall", seconds)
        bench.call("POST", f"/v1/sites/{name}/measurements", json=bench.readings(quarter_s - STEP_S, seconds))
    bench.until_decided(count, count)
    peaks_mb, fallbacks = [], 0
    for label, time_s, schedules in (("a quarter's tick", quarter_s, 2 * count), ("the next", quarter_s + STEP_S, 0)):
        bench.wall.hold(time_s - 1)
        for name, seconds in ahead_s.items():
            setpoints = bench.call("GET", f"/v1/sites/{name}/setpoints").json()["values"]
            bench.call("POST", f"/v1/sites/{name}/measurements", json=bench.readings(time_s - 1, seconds, setpoints))
        decided, cpu_before = bench.served.total("ems_decisions_total"), bench.cpu_seconds()
        bench.wall.hold(time_s)
        seconds, most_mb = bench.until_decided(decided + count, 0)
        later_seconds, later_mb = bench.until_decided(decided + count, schedules)
        own, workers = bench.cpu_seconds() - cpu_before
        answers = [bench.call("GET", f"/v1/sites/{name}/setpoints").json() for name in ahead_s]
        assert {answer["valid_from"] for answer in answers} == {to_iso(time_s, UTC)}
        peaks_mb += [most_mb, later_mb]
        fallbacks += sum(answer["source"] == "fallback" for answer in answers)
        yield f"{count:,} sites dispatched after {label}", f"{seconds:.1f} s", "60 s"
        if schedules:
            yield "  and all their new schedules stored", f"{seconds + later_seconds:.1f} s", ""
        yield "  processor time of the service + its workers", f"{own:.1f} + {workers:.1f} s", ""
    yield "Sites on the fallback", f"{fallbacks + bench.served.total('ems_fallbacks_total'):.0f}", "0"
    yield "Memory of all processes at most", f"{max(peaks_mb):,.0f} MB", "2,048 MB"


def ingest(bench):
    bench.add_site("meters", "simulated")
    first_s = bench.start_s
    for label, reports, requests, target in (("in batches", 60, 200, "20,000/s"), ("a report at a time", 1, 1000, "")):
        batches = [
            [bench.readings(first_s + request * reports + second) for second in range(reports)]
            for request in range(requests)
        ]
        bodies, first_s = [json.dumps(batch) for batch in batches], first_s + requests * reports
        began, cpu_before = time.perf_counter(), bench.cpu_seconds()[0]
        stored = sum(bench.call("POST", "/v1/sites/meters/measurements", content=b).json()["accepted"] for b in bodies)
        rate = stored / (time.perf_counter() - began)
        yield f"Values stored {label} ({stored // requests} a request)", f"{rate:,.0f}/s", target
        yield (
            "  for each second of the service's processor time",
            f"{stored / (bench.cpu_seconds()[0] - cpu_before):,.0f}",
            "",
        )


def timed_ms(call):
    began = time.perf_counter()
    call()
    return 1000 * (time.perf_counter() - began)


def reads_during_a_study(bench):
    site = load_site(example_path("low-voltage"))
    bench.call("PUT", f"/v1/sites/{site.id}", json={**site.document(), "clock": "simulated"})
    options = {"method": "monte-carlo", "samples": 100_000}
    study = {"kind": "risk", "options": options, "series": example_path("low-voltage", "day.csv").read_text()}
    job = bench.call("POST", f"/v1/sites/{site.id}/studies", json=study).headers["Location"]
    while (found := bench.call("GET", job).json())["progress"] == 0:
        assert found["error"] is None, found["error"]
        time.sleep(0.2)
    waits_ms = [timed_ms(lambda: bench.call("GET", "/v1/sites/island-0/setpoints")) for _ in range(2000)]
    assert bench.call("DELETE", job).json()["status"] == "cancelled", "the study ended before the reads did"
    yield "Reading set-points during a study, 99th percentile", f"{np.percentile(waits_ms, 99):.1f} ms", "50 ms"


def _simulated_step(bench, name, time_s, setpoints):
    bench.call("POST", f"/v1/sites/{name}/measurements", json=bench.readings(time_s, 0, setpoints))
    bench.call("POST", f"/v1/sites/{name}/clock", json={"time": to_iso(time_s, UTC)})
    setpoints.update(bench.call("GET", f"/v1/sites/{name}/setpoints").json()["values"])


def _give_a_past(bench, name, steps):
    """Measurements go in over HTTP. Earlier decisions are copies of the first, put straight into the database."""
    bench.add_site(name, "simulated")
    for first in range(steps, 0, -5000):
        reports = [bench.readings(bench.start_s - back * STEP_S) for back in range(first, max(first - 5000, 0), -1)]
        bench.call("POST", f"/v1/sites/{name}/measurements", json=reports)
    _simulated_step(bench, name, bench.start_s, {})
    database, decisions = Database(bench.settings.database_url), tables.decisions
    with database.read() as connection:
        key = sites.find(connection, name).key
        row = connection.execute(select(decisions).where(decisions.c.site_key == key)).one()._asdict()
    for first in range(1, steps, 5000):
        times_s = {-back: bench.start_s - back * STEP_S for back in range(first, min(first + 5000, steps))}
        copies = [{**row, "sequence": n, "time_s": time_s, "valid_from_s": time_s} for n, time_s in times_s.items()]
        with database.write() as connection:
            connection.execute(insert(decisions), copies)
    database.close()


def history(bench):
    pasts = {"day": DAY_S // STEP_S, "year": YEAR_STEPS}
    for name, steps in pasts.items():
        _give_a_past(bench, name, steps)
    setpoints, status_ms, step_ms = ({name: kind() for name in pasts} for kind in (dict, list, list))
    for time_s in range(bench.start_s + STEP_S, bench.start_s + DAY_S, STEP_S):
        for name in pasts:
            step_ms[name].append(timed_ms(lambda: _simulated_step(bench, name, time_s, setpoints[name])))  # noqa: B023
            status_ms[name].append(timed_ms(lambda: bench.call("GET", f"/v1/sites/{name}/status")))  # noqa: B023
    for label, times_ms in (("Status", status_ms), ("A simulated step", step_ms)):
        day, year = (statistics.median(times_ms[name]) for name in pasts)
        yield f"{label} with a year of history, median", f"{year:.1f} ms", f"{day:.1f} ms, as with a day"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=1000)
    parser.add_argument("--database-url", help="an empty database; by default a temporary SQLite file")
    arguments = parser.parse_args()
    folder = public_data("windy-island")
    with serving(arguments.database_url) as served:
        bench = Bench(*served, folder)
        rows = [*ticks(bench, arguments.sites), *ingest(bench), *reads_during_a_study(bench), *history(bench)]
    print_table(("Fleet", "Measured", "Target"), rows)


if __name__ == "__main__":
    main()
