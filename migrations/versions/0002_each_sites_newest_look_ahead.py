"""Each site's newest look-ahead."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "look_aheads",
        sa.Column("site_key", sa.BigInteger(), nullable=False),
        sa.Column("sequence", sa.BigInteger(), nullable=False),
        sa.Column("time_s", sa.BigInteger(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["site_key"], ["sites.key"], name=op.f("fk_look_aheads_site_key"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("site_key", name=op.f("pk_look_aheads")),
    )
