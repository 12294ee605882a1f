"""The field sites as one fleet on two replicas and PostgreSQL, in real time.

`python -m benchmarks.mixed_fleet [--sites N] [--minutes M] [--database-url URL]`

The run begins at a midnight, when every site is due and needs a new schedule.
"""

import argparse
import resource
import sys
import tempfile
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from itertools import cycle
from pathlib import Path

import numpy as np
import psutil
from sqlalchemy import text

from app.api.temporary import temporary_settings
from app.cli.shared import print_table
from app.service.runs import tasks
from app.service.settings import ServiceSettings
from app.service.workers.worker import SPAWN
from app.store.database import Database
from benchmarks.common import FIELD_SITES
from benchmarks.fleet_parts import sizing
from benchmarks.fleet_parts.plants import REPORT_S, FleetPlant, Kind
from benchmarks.fleet_parts.replicas import WallClock, cpu_seconds, pss_mb, replica, timed_stages, until_warm
from tests.service.servers import postgres_program, postgres_server

START_S = int(datetime(2026, 6, 10, tzinfo=UTC).timestamp())
TICK_S = 300
MOST_LAG_S = 60
_LEAD_S = 20
"""The plants report for this long before the first tick."""
_LOOK_SECONDS, _WEIGH_SECONDS = 0.5, 10

_DECIDED = "SELECT count(DISTINCT site_key) FROM decisions WHERE valid_from_s = :tick_s"
_SCHEDULED = (
    "SELECT count(DISTINCT site_key) FROM schedules JOIN decisions USING (site_key, sequence) WHERE time_s >= :tick_s"
)
_OPENED = "SELECT code, count(*) FROM alarms WHERE since_s >= :tick_s GROUP BY code ORDER BY 2 DESC"


def say(message):
    print(f"{time.strftime('%H:%M:%S')} {message}", file=sys.stderr, flush=True)


class Fleet:
    def __init__(self, count, replicas, database, postmaster, wall):
        self.replicas, self.database, self.postmaster, self.wall = replicas, database, postmaster, wall
        kinds, urls = [Kind(field) for field in FIELD_SITES], [each.client.base_url for each in replicas]
        self.plants = [FleetPlant(kinds[index % len(kinds)], index // len(kinds), urls) for index in range(count)]
        self.lags_s, self.scheduled_s, self.memory_mb = {}, None, Counter()

    def rows(self, query, tick_s=START_S):
        with self.database.read() as connection:
            return connection.execute(text(query), {"tick_s": tick_s}).all()

    def count(self, query, tick_s=START_S):
        return self.rows(query, tick_s)[0][0]

    def due_at(self, tick_s):
        return sum(tick_s % plant.kind.step_s == 0 for plant in self.plants)

    def set_up(self):
        """The clock stands at the tick before the first, until every site has set-points and a schedule."""
        joined_s, clients = START_S - TICK_S, [each.client for each in self.replicas]
        self.wall.hold(joined_s)
        with ThreadPoolExecutor(4) as threads:
            list(threads.map(lambda p, client: p.join(client, self.database, joined_s), self.plants, cycle(clients)))
            say("the sites have their history")
            while self.count("SELECT count(*) FROM sites WHERE schedule = 0 OR sequence = 0"):
                time.sleep(_LOOK_SECONDS)
            say("the sites have set-points")
            self.wall.hold(START_S - _LEAD_S)
            times_s = range(joined_s + REPORT_S, START_S - _LEAD_S, REPORT_S)
            list(threads.map(lambda plant: plant.catch_up(times_s), self.plants))

    def run(self, seconds):
        """Returns what was used from just before the first tick. Reports are spread evenly over their interval."""
        self.wall.start(START_S - _LEAD_S)
        with ThreadPoolExecutor(len(self.plants)) as threads:
            times_s = np.arange(START_S - _LEAD_S + 2, START_S + seconds - REPORT_S, REPORT_S)
            lives = [
                threads.submit(plant.live, self.wall, (times_s + REPORT_S * index / len(self.plants)).tolist())
                for index, plant in enumerate(self.plants)
            ]
            time.sleep(max(START_S - 1 - self.wall(), 0))
            before = self.used()
            self.watch(START_S + seconds - 1)
            used = self.used()
            for life in lives:
                life.result()
        used.subtract(before)
        return used

    def watch(self, until_s):
        """A lag is as the database shows it, so it is up to one look too long."""
        weighed_s = 0
        while (now_s := self.wall()) < until_s:
            for tick_s in set(range(START_S, int(now_s) + 1, TICK_S)) - self.lags_s.keys():
                if self.count(_DECIDED, tick_s) == self.due_at(tick_s):
                    self.lags_s[tick_s] = self.wall() - tick_s
                    say(f"{self.due_at(tick_s):,} sites dispatched in {self.lags_s[tick_s]:.1f} s")
            if self.lags_s and self.scheduled_s is None and self.count(_SCHEDULED) == len(self.plants):
                self.scheduled_s = self.wall() - START_S
            if now_s - weighed_s >= _WEIGH_SECONDS:
                weighed_s, self.memory_mb = now_s, max(self.memory_mb, self.weigh(), key=Counter.total)
            time.sleep(_LOOK_SECONDS)

    def postgres(self):
        return [self.postmaster, *self.postmaster.children()] if self.postmaster else []

    def weigh(self):
        return Counter(
            replicas=pss_mb(each.process for each in self.replicas),
            workers=pss_mb(worker for each in self.replicas for worker in each.processes()[1:]),
            database=pss_mb(self.postgres()),
        )

    def used(self):
        """Running totals of processor seconds, of requests, and of the database's work."""
        totals = Counter(database=cpu_seconds(self.postgres()), plants=time.process_time())
        for part in (*(each.cpu_seconds() for each in self.replicas), *(plant.counts for plant in self.plants)):
            totals.update(part)
        totals.update(sizing.database_totals(self.database))
        return totals


def outcome_rows(fleet, seconds):
    missed = 0
    for tick_s in range(START_S, START_S + seconds, TICK_S):
        lag = f"{fleet.lags_s[tick_s]:.1f} s" if tick_s in fleet.lags_s else "never"
        missed += fleet.due_at(tick_s) - fleet.count(f"{_DECIDED} AND time_s <= :tick_s + {MOST_LAG_S}", tick_s)
        yield f"Minute {(tick_s - START_S) // 60}: all {fleet.due_at(tick_s):,} dispatched", lag, f"{MOST_LAG_S} s"
    yield "Ticks that a site missed", f"{missed}", "0"
    yield "All new schedules stored", f"{fleet.scheduled_s:.0f} s" if fleet.scheduled_s else "not yet", ""
    fallbacks = fleet.count("SELECT count(*) FROM decisions WHERE source = 'fallback'")
    fallbacks += sum(each.total('ems_fallbacks_total{stage="schedule"}') for each in fleet.replicas)
    yield "Dispatches and schedules by the fallback", f"{fallbacks:.0f}", "0"
    yield "Alarms open at the end", ", ".join(f"{n} {code}" for code, n in fleet.rows(_OPENED)) or "0", ""
    latencies_s = np.concatenate([plant.latencies_s for plant in fleet.plants])
    counts = sum((plant.counts for plant in fleet.plants), Counter())
    late = (latencies_s > REPORT_S).sum()
    yield f"Reports sent, over {REPORT_S} s late, refused", f"{counts['reports']:,}, {late}, {counts['refused']}", ""
    shown = ", ".join(f"{ms:,.0f}" for ms in 1000 * np.percentile(latencies_s, [50, 99, 100]))
    yield "  their latency: median, 99th percentile, worst", f"{shown} ms", ""
    yield "  those of a plant in a blackout", f"{counts['blackouts']}", ""
    yield "Memory (PSS) at most", f"{fleet.memory_mb.total():,.0f} MB", "3,072 MB"
    yield f"  {' + '.join(fleet.memory_mb)}", " + ".join(f"{mb:,.0f}" for mb in fleet.memory_mb.values()), ""


def stage_seconds(path):
    """By the function that a worker ran, and the kind of site."""
    found = defaultdict(list)
    for stage, site_id, seconds in map(str.split, path.read_text().splitlines()):
        found[stage, site_id.rpartition("-")[0]].append(float(seconds))
    return found


def own_postgres(stack):
    """The URL of a temporary database, with PostgreSQL's own settings, and its server's first process."""
    if not postgres_program("initdb"):
        sys.exit("skipped: it needs PostgreSQL's server programs, or --database-url")
    server = stack.enter_context(postgres_server())
    return server.new_database(), psutil.Process(int((server.folder / "data/postmaster.pid").read_text().split()[0]))


def measure(stack, arguments):
    url, postmaster = (arguments.database_url, None) if arguments.database_url else own_postgres(stack)
    # Plain settings, so that every write is synced to disk. Each replica has one core's worth of workers.
    settings = ServiceSettings(**dict(stack.enter_context(temporary_settings())) | {"workers": 1, "database_url": url})
    wall, times = WallClock(), Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ems-"))) / "stages"
    replicas = [stack.enter_context(replica(settings, wall, timed_stages(times))) for _ in range(2)]
    fleet = Fleet(arguments.sites, replicas, stack.enter_context(closing(Database(url))), postmaster, wall)
    for each in replicas:
        until_warm(each)
    empty_mb, seconds = fleet.weigh(), round(60 * arguments.minutes)
    say("the replicas are warm")
    fleet.set_up()
    times.write_text("")
    say("the run begins")
    used = fleet.run(seconds)
    print_table((f"{arguments.sites:,} mixed sites", "Measured", "Target"), list(outcome_rows(fleet, seconds)))
    sizing.report(fleet, seconds, used, stage_seconds(times), empty_mb)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=1000)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--database-url", help="an empty PostgreSQL database, whose processes are then not measured")
    arguments = parser.parse_args()
    if arguments.sites < len(FIELD_SITES) or not 0.25 <= arguments.minutes <= 24 * 60:
        parser.error(f"it takes at least {len(FIELD_SITES)} sites, and from 0.25 to 1,440 minutes")
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))  # each plant is connected to each replica
    compiler = SPAWN.Process(target=tasks.warm_up)  # or four workers would each compile, and keep what that took
    compiler.start()
    compiler.join()
    with ExitStack() as stack:
        measure(stack, arguments)


if __name__ == "__main__":
    main()
