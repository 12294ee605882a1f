"""Twenty points every 5 s, over HTTP: `python -m benchmarks.storage [--database-url URL]`."""

import argparse
import json
import time
from contextlib import closing
from datetime import UTC
from http.client import HTTPConnection

import numpy as np

from app.cli.shared import print_table
from app.model.series import Samples
from app.model.times import DAY_S, to_iso
from app.store.database import Database
from app.store.queries import sites
from app.store.readings import blocks, journal
from benchmarks.fleet import serving
from tests.service.servers import postgres_program, postgres_server

START_S = 1_780_272_000  # a midnight
EVERY_S = 5
LOADS = [f"load-{number}" for number in range(10)]
POINTS = [f"{load}.{quantity}" for load in LOADS for quantity in ("kw", "demand_kw")]


def day_of_readings(day, decimals=None):
    """Times, and a row for each: a daily swing with 2% of noise, in all 53 bits unless it is rounded."""
    times_s = START_S + day * DAY_S + np.arange(EVERY_S, DAY_S + 1, EVERY_S)
    usual_kw = np.outer(1 + 0.4 * np.sin(2 * np.pi * times_s / DAY_S), np.linspace(40, 400, len(POINTS)))
    kw = usual_kw * np.random.default_rng(day).normal(1, 0.02, usual_kw.shape)
    return times_s, kw if decimals is None else kw.round(decimals)


class Storage:
    def __init__(self, client, process, database):
        self.client, self.process, self.database = client, process, database

    def add_site(self, name):
        document = {"clock": "simulated", "grid": {"import_price": 0.2}, "loads": [{"id": load} for load in LOADS]}
        self.client.put(f"/v1/sites/{name}", json=document).raise_for_status()

    def size_mb(self):
        """Free pages included, and the write-ahead log left out."""
        in_sqlite = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        query = in_sqlite if self.database.is_sqlite else "SELECT pg_database_size(current_database())"
        with self.database.read() as connection:
            return connection.exec_driver_sql(query).scalar() / 1e6

    def timed(self, work):
        """Its result, its seconds, and those of the service's processor."""
        began, cpu_before = time.perf_counter(), sum(self.process.cpu_times()[:2])
        return work(), time.perf_counter() - began, sum(self.process.cpu_times()[:2]) - cpu_before

    def accepted(self, path, bodies):
        """By the standard library, which leaves more of the machine to the service than httpx does."""
        url, headers = self.client.base_url, {"Authorization": self.client.headers["Authorization"]}
        with closing(HTTPConnection(url.host, url.port)) as connection:
            for body in bodies:
                connection.request("POST", path, body.encode(), headers)
                yield json.load(connection.getresponse())["accepted"]

    def a_day(self, name, label, per_request, decimals=None):
        self.add_site(name)
        times_s, kw = day_of_readings(0, decimals)
        reports = [
            {"time": to_iso(time_s, UTC), "values": dict(zip(POINTS, row, strict=True))}
            for time_s, row in zip(times_s, kw.tolist(), strict=True)
        ]
        bodies = [json.dumps(reports[first : first + per_request]) for first in range(0, len(reports), per_request)]
        before_mb, path = self.size_mb(), f"/v1/sites/{name}"
        stored, seconds, cpu_seconds = self.timed(lambda: sum(self.accepted(f"{path}/measurements", bodies)))
        grown_mb, back = self.size_mb() - before_mb, self.client.get(f"{path}/history").json()["series"]
        assert stored == kw.size and [back[point] for point in POINTS] == kw.T.tolist()
        yield f"A first day, {label}", f"{grown_mb:.2f} MB", "4 MB"
        each_ms = 1000 / len(bodies)
        yield "  a request (processor)", f"{seconds * each_ms:,.1f} ms ({cpu_seconds * each_ms:,.1f})", ""

    def a_month(self):
        """It goes straight into the database, in blocks of the size that single reports make."""
        self.add_site("month")
        before_mb = self.size_mb()
        for day in range(30):
            times_s, kw = day_of_readings(day)
            with self.database.write() as connection:
                key = sites.find(connection, "month").key
                for first in range(0, len(times_s), journal.ROWS + 1):
                    rows = slice(first, first + journal.ROWS + 1)
                    part = {point: Samples(times_s[rows], kw[rows, place]) for place, point in enumerate(POINTS)}
                    blocks.add(connection, key, part, 300)
        yield "Each day of a month, full precision", f"{(self.size_mb() - before_mb) / 30:.2f} MB", "4 MB"
        for label, minutes, off_s in (("", 5, 0), ("", 60, 0), (", from an odd second", 60, 7)):
            span = {"from": to_iso(START_S + off_s, UTC), "to": to_iso(START_S + 30 * DAY_S, UTC)}
            seconds, cpu_seconds = min(self.chart(span, minutes) for _ in range(3))
            yield (
                f"A month's chart by {minutes} minutes{label} (processor)",
                f"{seconds:.2f} s ({cpu_seconds:.2f})",
                "1 s",
            )

    def chart(self, span, minutes):
        query = {**span, "step_minutes": minutes}
        answer, *seconds = self.timed(lambda: self.client.get("/v1/sites/month/history", params=query).json())
        assert [len(column) for column in answer["series"].values()] == [30 * 1440 // minutes] * len(POINTS)
        return seconds


def measure(database_url):
    with serving(database_url) as (served, _, settings), closing(Database(settings.database_url)) as database:
        storage = Storage(served.client, served.process, database)
        rows = [
            *storage.a_day("live", "full precision, a report at a time", 1),
            *storage.a_day("bulk", "full precision, in one upload", DAY_S // EVERY_S),
            *storage.a_day("rounded", "to 0.1 kW, a minute at a time", 12, decimals=1),
            *storage.a_month(),
        ]
    print_table((f"Storage in {database.url.get_backend_name()}", "Measured", "Target"), rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--database-url", help="an empty database; by default a temporary one of each kind")
    measure(url := parser.parse_args().database_url)
    if url is None and postgres_program("initdb"):
        with postgres_server() as server:
            measure(server.new_database())


if __name__ == "__main__":
    main()
