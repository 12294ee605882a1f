"""The journal of alarms' changes, and the outbox of each address that is alerted."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def _of_a_site(table: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint(["site_key"], ["sites.key"], name=op.f(f"fk_{table}_site_key"), ondelete="CASCADE")


def upgrade() -> None:
    op.create_table(
        "alarm_changes",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("site_key", sa.BigInteger(), nullable=False),
        sa.Column("code", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("severity", sa.Text()),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("time_s", sa.BigInteger(), nullable=False),
        _of_a_site("alarm_changes"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_alarm_changes")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "alert_addresses",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("seen_s", sa.Double(), nullable=False),
        sa.Column("next_s", sa.Double(), nullable=False),
        sa.Column("rested_s", sa.Double(), nullable=False),
        sa.Column("failing_since_s", sa.Double()),
        sa.Column("claim", sa.Text()),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_alert_addresses")),
    )
    op.create_table(
        "alert_notices",
        sa.Column("site_key", sa.BigInteger(), nullable=False),
        sa.Column("address", sa.Text(), nullable=False),
        sa.Column("code", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("severity", sa.Text()),
        sa.Column("worst", sa.Text()),
        sa.Column("told", sa.Text()),
        sa.Column("openings", sa.Integer(), nullable=False),
        sa.Column("first_s", sa.BigInteger(), nullable=False),
        sa.Column("last_s", sa.BigInteger(), nullable=False),
        sa.Column("changed_s", sa.Double(), nullable=False),
        sa.Column("gap_s", sa.Double()),
        sa.Column("due_s", sa.Double()),
        _of_a_site("alert_notices"),
        sa.ForeignKeyConstraint(
            ["address"], ["alert_addresses.name"], name=op.f("fk_alert_notices_address"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("site_key", "address", "code", "subject", name=op.f("pk_alert_notices")),
    )
    op.create_index("ix_alert_notices_due", "alert_notices", ["due_s"])
