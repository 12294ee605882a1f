"""What the weather feed keeps: its requests with their answers, what each site has had, and who fetches."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table(
        "weather_requests",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("latitude", sa.Double(), nullable=False),
        sa.Column("longitude", sa.Double(), nullable=False),
        sa.Column("tilt_deg", sa.Double(), nullable=False),
        sa.Column("azimuth_deg", sa.Double(), nullable=False),
        sa.Column("due_s", sa.BigInteger(), nullable=False, server_default="0"),
        sa.Column("failures", sa.BigInteger(), nullable=False, server_default="0"),
        sa.Column("failure", sa.Text()),
        sa.Column("fetched_s", sa.BigInteger()),
        sa.Column("answer", sa.LargeBinary()),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_weather_requests")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "weather_sites",
        sa.Column("site_key", sa.BigInteger(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("since_s", sa.BigInteger(), nullable=False),
        sa.Column("issued", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["site_key"], ["sites.key"], name=op.f("fk_weather_sites_site_key"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("site_key", name=op.f("pk_weather_sites")),
    )
    fetcher = op.create_table(
        "weather_fetcher",
        sa.Column("id", sa.Integer(), nullable=False, autoincrement=False),
        sa.Column("holder", sa.Text()),
        sa.Column("until_s", sa.BigInteger(), nullable=False, server_default="0"),
        sa.Column("host_checksum", sa.BigInteger(), nullable=False, server_default="0"),
        sa.Column("paused_until_s", sa.BigInteger(), nullable=False, server_default="0"),
        sa.Column("day", sa.BigInteger(), nullable=False, server_default="0"),
        sa.Column("calls", sa.BigInteger(), nullable=False, server_default="0"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_weather_fetcher")),
    )
    op.bulk_insert(fetcher, [{"id": 1}])
