"""The schema. Times are whole seconds since the epoch, so no database's time zone can touch them."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
)
from sqlalchemy.schema import SchemaItem

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
    }
)


def _serial(name: str = "id") -> Column[int]:
    return Column(name, BigInteger().with_variant(Integer, "sqlite"), primary_key=True)


def _site_key(primary_key: bool = False) -> Column[int]:
    owner = ForeignKey("sites.key", ondelete="CASCADE")
    return Column("site_key", BigInteger, owner, primary_key=primary_key, nullable=False)


def _counter(name: str) -> Column[int]:
    return Column(name, BigInteger, nullable=False, server_default="0")


def _numbered_by_site(name: str, *columns: SchemaItem) -> Table:
    """A table of what each site numbers for itself, so that the site's key leads the primary key."""
    return Table(name, metadata, _site_key(primary_key=True), *columns)


def _with_ids(name: str, *columns: SchemaItem) -> Table:
    """A table whose rows each belong to a site, and have an id that is never used twice."""
    return Table(name, metadata, _serial(), _site_key(), *columns, sqlite_autoincrement=True)


# `SiteRow` says what each column means.
sites = Table(
    "sites",
    metadata,
    _serial("key"),
    Column("id", Text, unique=True),
    Column("simulated", Boolean, nullable=False),
    Column("clock_s", BigInteger),
    _counter("revision"),
    _counter("edits"),
    Column("edit_cause", Text),
    _counter("issues"),
    _counter("runs"),
    _counter("sequence"),
    _counter("schedule"),
    Column("arrived_from_s", BigInteger),
    Column("read_from_s", BigInteger),
    _counter("due_s"),
    Column("wake_s", BigInteger),
    _counter("ran_s"),
    Column("claim", Text),
    Column("claim_until_s", BigInteger),
    Column("summary", Text),
    _counter("journal_rows"),
    _counter("newest_s"),
    sqlite_autoincrement=True,
)

revisions = _numbered_by_site(
    "revisions",
    Column("revision", BigInteger, primary_key=True),
    Column("made_s", BigInteger, nullable=False),
    Column("actor", Text, nullable=False),
    Column("document", Text, nullable=False),
)

# The modules of `app.store.readings` say what these hold.
reading_journal = _numbered_by_site(
    "reading_journal",
    Column("place", Integer, primary_key=True),
    Column("first_s", BigInteger, nullable=False),
    Column("last_s", BigInteger, nullable=False),
    Column("data", LargeBinary, nullable=False),
)

# The readings come last, because SQLite reads a row from its start.
reading_blocks = _with_ids(
    "reading_blocks",
    Column("first_s", BigInteger, nullable=False),
    Column("last_s", BigInteger, nullable=False),
    Column("step_s", Integer, nullable=False),
    Column("size", Integer, nullable=False),
    Column("dense", Boolean, nullable=False),
    Column("sums", LargeBinary, nullable=False),
    Column("means", LargeBinary, nullable=False),
    Column("readings", LargeBinary),
    Index("ix_reading_blocks_time", "site_key", "last_s"),
    Index("ix_reading_blocks_dense", "site_key", "dense", "last_s"),
)

reading_corrections = _with_ids(
    "reading_corrections",
    Column("data", LargeBinary, nullable=False),
    Index("ix_reading_corrections_site", "site_key", "id"),
)

# Only earlier releases wrote to this. It has no foreign key.
measurements = Table(
    "measurements",
    metadata,
    Column("site_key", BigInteger, primary_key=True),
    Column("time_s", BigInteger, primary_key=True),
    Column("point", Text, primary_key=True),
    Column("value", Double, nullable=False),
    sqlite_with_rowid=False,
)

forecasts = _with_ids(
    "forecasts",
    Column("issued_s", BigInteger, nullable=False),
    Column("start_s", BigInteger, nullable=False),
    Column("end_s", BigInteger, nullable=False),
    Column("data", LargeBinary, nullable=False),
    Index("ix_forecasts_end", "site_key", "end_s"),
)

# `app.store.queries.weather` says what these hold.
weather_requests = Table(
    "weather_requests",
    metadata,
    _serial(),
    Column("latitude", Double, nullable=False),
    Column("longitude", Double, nullable=False),
    Column("tilt_deg", Double, nullable=False),
    Column("azimuth_deg", Double, nullable=False),
    _counter("due_s"),
    _counter("failures"),
    Column("failure", Text),
    Column("fetched_s", BigInteger),
    Column("answer", LargeBinary),
    sqlite_autoincrement=True,
)

weather_sites = Table(
    "weather_sites",
    metadata,
    _site_key(primary_key=True),
    Column("revision", BigInteger, nullable=False),
    Column("since_s", BigInteger, nullable=False),
    Column("issued", JSON, nullable=False),
)

weather_fetcher = Table(
    "weather_fetcher",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("holder", Text),
    _counter("until_s"),
    _counter("host_checksum"),
    _counter("paused_until_s"),
    _counter("day"),
    _counter("calls"),
)

decisions = _numbered_by_site(
    "decisions",
    Column("sequence", BigInteger, primary_key=True),
    Column("time_s", BigInteger, nullable=False),
    Column("valid_from_s", BigInteger, nullable=False),
    Column("source", Text, nullable=False),
    Column("cause", Text, nullable=False),
    Column("failure", Text),
    Column("data", LargeBinary, nullable=False),
    Index("ix_decisions_time", "site_key", "valid_from_s"),
)

snapshots = _numbered_by_site(
    "snapshots",
    Column("sequence", BigInteger, primary_key=True),
    Column("revision", BigInteger, nullable=False),
    Column("schedule", BigInteger, nullable=False),
    Column("data", LargeBinary, nullable=False),
)

schedules = _numbered_by_site(
    "schedules",
    Column("number", BigInteger, primary_key=True),
    Column("revision", BigInteger, nullable=False),
    Column("sequence", BigInteger, nullable=False),
    Column("follows", BigInteger, nullable=False),
    Column("data", LargeBinary, nullable=False),
)

# One row for each site, which every decision replaces.
look_aheads = Table(
    "look_aheads",
    metadata,
    _site_key(primary_key=True),
    Column("sequence", BigInteger, nullable=False),
    Column("time_s", BigInteger, nullable=False),
    Column("data", LargeBinary, nullable=False),
)

overrides = _with_ids(
    "overrides",
    Column("asset", Text, nullable=False),
    Column("mode", Text, nullable=False),
    Column("kw", Double),
    Column("until_s", BigInteger, nullable=False),
    Column("made_s", BigInteger, nullable=False),
    Column("actor", Text, nullable=False),
    Index("ix_overrides_asset", "site_key", "asset", unique=True),
)

tasks = _with_ids(
    "tasks",
    Column("asset", Text, nullable=False),
    Column("energy_kwh", Double, nullable=False),
    Column("from_s", BigInteger, nullable=False),
    Column("until_s", BigInteger, nullable=False),
    Index("ix_tasks_until", "site_key", "until_s"),
)

alarms = _with_ids(
    "alarms",
    Column("code", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("severity", Text, nullable=False),
    Column("message", Text, nullable=False),
    Column("since_s", BigInteger, nullable=False),
    Column("acknowledged_by", Text),
    Index("ix_alarms_site", "site_key"),
)

# An event with no site belongs to the service's own log: keys, and sites that have been deleted.
events = Table(
    "events",
    metadata,
    _serial(),
    Column("site_key", BigInteger, ForeignKey("sites.key", ondelete="CASCADE")),
    Column("time_s", BigInteger, nullable=False),
    Column("kind", Text, nullable=False),
    Column("severity", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("message", Text, nullable=False),
    Column("actor", Text),
    Index("ix_events_site", "site_key", "id"),
    sqlite_autoincrement=True,
)

keys = Table(
    "keys",
    metadata,
    Column("name", Text, primary_key=True),
    Column("digest", Text, nullable=False, unique=True),
    Column("role", Text, nullable=False),
    Column("sites", JSON(none_as_null=True)),
    Column("made_s", BigInteger, nullable=False),
    Column("revoked_s", BigInteger),
)

jobs = Table(
    "jobs",
    metadata,
    Column("id", Text, primary_key=True),
    _site_key(),
    Column("kind", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("progress", Double, nullable=False),
    Column("actor", Text, nullable=False),
    Column("created_s", Double, nullable=False),
    Column("alive_s", BigInteger, nullable=False),
    Column("finished_s", BigInteger),
    Column("error", Text),
    Column("result", LargeBinary),
    Index("ix_jobs_site", "site_key", "created_s"),
)

# The records in `app.store.alerts` say what the columns of these three mean.
alarm_changes = _with_ids(
    "alarm_changes",
    Column("code", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("severity", Text),
    Column("message", Text, nullable=False),
    Column("time_s", BigInteger, nullable=False),
)

alert_addresses = Table(
    "alert_addresses",
    metadata,
    Column("name", Text, primary_key=True),
    Column("seen_s", Double, nullable=False),
    Column("next_s", Double, nullable=False),
    Column("rested_s", Double, nullable=False),
    Column("failing_since_s", Double),
    Column("claim", Text),
)

alert_notices = _numbered_by_site(
    "alert_notices",
    Column("address", Text, ForeignKey("alert_addresses.name", ondelete="CASCADE"), primary_key=True),
    Column("code", Text, primary_key=True),
    Column("subject", Text, primary_key=True),
    Column("message", Text, nullable=False),
    Column("severity", Text),
    Column("worst", Text),
    Column("told", Text),
    Column("openings", Integer, nullable=False),
    Column("first_s", BigInteger, nullable=False),
    Column("last_s", BigInteger, nullable=False),
    Column("changed_s", Double, nullable=False),
    Column("gap_s", Double),
    Column("due_s", Double),
    Index("ix_alert_notices_due", "due_s"),
)
