"""What one site of a mixed fleet costs, and what larger fleets would need at that cost."""

from collections import Counter
from math import ceil
from statistics import fmean

from sqlalchemy import text

from app.cli.shared import print_table
from app.model.times import DAY_S, HOUR_S
from app.service.settings import ServiceSettings
from app.store.database import POSTGRES_CONNECTIONS
from app.store.readings import columns, journal, reading
from app.store.readings.samples import count_of
from benchmarks.fleet_parts.plants import REPORT_S

FLEETS = (1_000, 10_000, 100_000)
_BUSY_SHARE = 0.6
"""Of a core, so that there is room for a replica to fail."""
_TICK_S, _QUARTER_S = 60, 6 * HOUR_S
_SITE_TABLES = ("decisions", "snapshots", "schedules", "events")
_TOTALS = {
    "wal_bytes": "SELECT pg_current_wal_lsn() - '0/0'",
    "commits": "SELECT pg_snapshot_xmax(pg_current_snapshot())::text::bigint",
    "updates": "SELECT sum(n_tup_upd) FROM pg_stat_user_tables",
    "in_page": "SELECT sum(n_tup_hot_upd) FROM pg_stat_user_tables",
    "vacuums": "SELECT sum(autovacuum_count) FROM pg_stat_user_tables",
    **{f"{table}_rows": f"SELECT count(*) FROM {table}" for table in _SITE_TABLES},
    **{f"{table}_bytes": f"SELECT pg_total_relation_size('{table}')" for table in (*_SITE_TABLES, "reading_journal")},
}
# The set-up's snapshots hold the lessons.
_SNAPSHOT_BYTES = (
    "SELECT avg(octet_length(s.data)) FROM snapshots s JOIN decisions USING (site_key, sequence) WHERE time_s {}"
)


def database_totals(database):
    with database.read() as connection:
        return {name: float(connection.scalar(text(query))) for name, query in _TOTALS.items()}


class SiteCost:
    """Of the fleet's average site. Reports, dispatches and schedules are costed apart, since a day has fewer ticks
    at which all is due than the run has.
    """

    def __init__(self, fleet, seconds, used, stages):
        self.count, self.seconds, self.used = len(fleet.plants), seconds, used
        self.steps_a_day = {plant.kind.name: DAY_S / plant.kind.step_s for plant in fleet.plants}
        self.dispatches_a_day = fmean(self.steps_a_day.values())
        timed = sum(map(sum, stages.values()))
        self.tasks = sum(map(len, stages.values()))
        # What workers use besides, to unpickle and to pickle, is shared among their tasks.
        self.stage_s = {key: fmean(each) + (used["workers"] - timed) / self.tasks for key, each in stages.items()}
        self.request_s = used["requests"] / (used["reports"] + used["fetches"])
        self.run_s = used["runs"] / used["decisions_rows"]

    def worker_s(self, stage, times_a_day=None):
        """For one task, or for a day."""
        kinds = self.steps_a_day
        return fmean(self.stage_s.get((stage, kind), 0) * (times_a_day or kinds[kind]) for kind in kinds)

    def a_day(self, name):
        return self.used[name] / self.count / self.seconds * DAY_S

    def seconds_a_day(self):
        return {
            "requests": self.request_s * (DAY_S / REPORT_S + self.dispatches_a_day),
            "runs": self.run_s * self.dispatches_a_day,
            "chores": self.a_day("chores"),
            "workers": self.worker_s("dispatch") + self.worker_s("make_schedule", DAY_S / _QUARTER_S),
            "database": self.a_day("database"),
        }

    def cores_at_a_tick(self):
        """In the service and in its workers, to dispatch within a minute while reports go on."""
        own = self.request_s / REPORT_S + (self.request_s + self.run_s) / _TICK_S + self.a_day("chores") / DAY_S
        return own, self.worker_s("dispatch", 1) / _TICK_S


def _bytes_a_day(fleet, cost):
    """Readings are costed as the blocks that they will be sealed into, from a few sites of each kind."""
    used, quarters = cost.used, DAY_S / _QUARTER_S
    with fleet.database.snapshot() as connection:
        keys = connection.scalars(text("SELECT key FROM sites ORDER BY key LIMIT 60")).all()
        now_s = int(fleet.wall())
        samples = [reading.between(connection, key, now_s - cost.seconds, now_s) for key in keys]
    value_bytes = sum(len(columns.pack(each)) for each in samples) / sum(map(count_of, samples))
    row_bytes = {table: used[f"{table}_bytes"] / max(used[f"{table}_rows"], 1) for table in _SITE_TABLES}
    with_lessons, ordinary = (float(fleet.count(_SNAPSHOT_BYTES.format(f"{how} :tick_s")) or 0) for how in ("<", ">="))
    return {
        "readings": cost.a_day("values") * value_bytes,
        "decisions": cost.dispatches_a_day * row_bytes["decisions"] + quarters * row_bytes["events"],
        "snapshots": cost.dispatches_a_day * ordinary + quarters * with_lessons,
        "schedules": quarters * row_bytes["schedules"],
    }


def _cost_rows(cost, stored, site_mb):
    used = cost.used
    yield "A request, in the service", f"{1000 * cost.request_s:.2f} ms"
    yield "A dispatch, in the service", f"{1000 * cost.run_s:.1f} ms"
    for kind in cost.steps_a_day:
        dispatch_ms, schedule_ms = (1000 * cost.stage_s.get((s, kind), 0) for s in ("dispatch", "make_schedule"))
        yield f"A dispatch and a schedule of {kind}, in a worker", f"{dispatch_ms:.0f} and {schedule_ms:.0f} ms"
    for part, seconds in cost.seconds_a_day().items():
        yield f"Processor time a day: {part}", f"{seconds:.1f} s"
    for part, size in stored.items():
        yield f"Stored a day: {part}", f"{size / 1e6:.2f} MB"
    yield "Write-ahead log a day", f"{cost.a_day('wal_bytes') / 1e6:.1f} MB"
    yield "Memory, in both replicas together", f"{site_mb:.2f} MB"
    parts = ("requests", "runs", "chores", "workers", "database", "plants")
    yield f"Cores in use: {', '.join(parts)}", ", ".join(f"{used[part] / cost.seconds:.2f}" for part in parts)
    yield "Dispatches and schedules in all", f"{used['decisions_rows']:,.0f} and {used['schedules_rows']:,.0f}"
    in_page = used["in_page"] / max(used["updates"], 1)
    yield "Updates that stayed in their page, and vacuums", f"{in_page:.1%} and {used['vacuums']:.0f}"


def _needs(count, cost, stored, site_mb, empty_mb):
    """A replica's own process can use one core. A site's requests are taken to go to one replica or two, and
    nothing here allows for costs that grow faster than the fleet.
    """
    kept, (own, workers) = ServiceSettings.model_fields, cost.cores_at_a_tick()
    replicas = max(ceil(count * own / _BUSY_SHARE), 2)
    long_bytes, short_bytes = stored["readings"] + stored["decisions"], stored["snapshots"] + stored["schedules"]
    disk_bytes = long_bytes * kept["history_days"].default + short_bytes * kept["snapshot_days"].default
    disk_bytes += journal.ROWS * cost.used["reading_journal_bytes"] / cost.used["reports"]
    replica_mb = (empty_mb["replicas"] + empty_mb["workers"]) / 2
    return {
        "Reports a second": count / REPORT_S,
        "Replicas": replicas,
        "Cores for replicas and workers": ceil(count * (own + workers) / _BUSY_SHARE),
        "Memory for them, GB": ceil((replicas * replica_mb + count * site_mb) / 1024),
        "Cores for the database": ceil(count * cost.a_day("database") / DAY_S / _BUSY_SHARE),
        "Connections to it, at most": replicas * POSTGRES_CONNECTIONS,
        "Commits a second": count * cost.a_day("commits") / DAY_S,
        "Write-ahead log, GB a day": count * cost.a_day("wal_bytes") / 1e9,
        "Disk at the default retention, GB": count * disk_bytes / 1e9,
    }


def report(fleet, seconds, used, stages, empty_mb):
    cost = SiteCost(fleet, seconds, Counter(used), stages)
    stored, site_mb = _bytes_a_day(fleet, cost), (fleet.memory_mb["replicas"] - empty_mb["replicas"]) / cost.count
    print_table(("The average site", "Measured"), list(_cost_rows(cost, stored, site_mb)))
    needs = [_needs(count, cost, stored, site_mb, empty_mb) for count in FLEETS]
    rows = [(name, *(f"{each[name]:,.0f}" for each in needs)) for name in needs[0]]
    print_table(("Extrapolated", *(f"{count:,} sites" for count in FLEETS)), rows)
