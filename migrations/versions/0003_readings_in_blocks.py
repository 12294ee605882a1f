"""Readings in a journal and in blocks. The rows of `measurements` stay, and the service seals them as it runs."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def _of_site(table: str) -> tuple[sa.Column, sa.ForeignKeyConstraint]:
    owner = sa.ForeignKeyConstraint(["site_key"], ["sites.key"], name=op.f(f"fk_{table}_site_key"), ondelete="CASCADE")
    return sa.Column("site_key", sa.BigInteger(), nullable=False), owner


def _create_with_ids(table: str, *columns: sa.Column) -> None:
    op.create_table(
        table,
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        *_of_site(table),
        *columns,
        sa.PrimaryKeyConstraint("id", name=op.f(f"pk_{table}")),
        sqlite_autoincrement=True,
    )


def upgrade() -> None:
    op.add_column("sites", sa.Column("journal_rows", sa.BigInteger(), server_default="0", nullable=False))
    op.add_column("sites", sa.Column("newest_s", sa.BigInteger(), server_default="0", nullable=False))
    op.execute("UPDATE sites SET newest_s = coalesce((SELECT max(time_s) FROM measurements WHERE site_key = key), 0)")
    op.create_table(
        "reading_journal",
        *_of_site("reading_journal"),
        sa.Column("place", sa.Integer(), nullable=False),
        sa.Column("first_s", sa.BigInteger(), nullable=False),
        sa.Column("last_s", sa.BigInteger(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("site_key", "place", name=op.f("pk_reading_journal")),
    )
    _create_with_ids(
        "reading_blocks",
        sa.Column("first_s", sa.BigInteger(), nullable=False),
        sa.Column("last_s", sa.BigInteger(), nullable=False),
        sa.Column("step_s", sa.Integer(), nullable=False),
        sa.Column("size", sa.Integer(), nullable=False),
        sa.Column("dense", sa.Boolean(), nullable=False),
        sa.Column("sums", sa.LargeBinary(), nullable=False),
        sa.Column("means", sa.LargeBinary(), nullable=False),
        sa.Column("readings", sa.LargeBinary(), nullable=True),
    )
    op.create_index("ix_reading_blocks_time", "reading_blocks", ["site_key", "last_s"])
    op.create_index("ix_reading_blocks_dense", "reading_blocks", ["site_key", "dense", "last_s"])
    _create_with_ids("reading_corrections", sa.Column("data", sa.LargeBinary(), nullable=False))
    op.create_index("ix_reading_corrections_site", "reading_corrections", ["site_key", "id"])
    if op.get_bind().dialect.name == "postgresql":
        # With room on its page, a journal row is overwritten there, and leaves nothing for a vacuum.
        op.execute("ALTER TABLE reading_journal SET (fillfactor = 75)")
