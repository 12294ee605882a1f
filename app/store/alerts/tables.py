"""The alerts' part of the schema. The records in `journal` and `outbox` say what the columns mean."""

from sqlalchemy import BigInteger, Column, Double, ForeignKey, Index, Integer, Table, Text

from app.store.tables import metadata

alarm_changes = Table(
    "alarm_changes",
    metadata,
    Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("site_key", BigInteger, ForeignKey("sites.key", ondelete="CASCADE"), nullable=False),
    Column("code", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("severity", Text),
    Column("message", Text, nullable=False),
    Column("time_s", BigInteger, nullable=False),
    sqlite_autoincrement=True,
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

alert_notices = Table(
    "alert_notices",
    metadata,
    Column("site_key", BigInteger, ForeignKey("sites.key", ondelete="CASCADE"), primary_key=True),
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
