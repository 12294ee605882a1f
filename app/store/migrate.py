"""Brings a database up to this release's schema."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.util import CommandError

from app.model.errors import InputError
from app.store.database import Database

_ADVISORY_LOCK = 0x656D73
_IN_WHEEL = Path(__file__).parent / "migrations"
_FOLDER = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[2] / "migrations"


def migrate(database: Database) -> None:
    """All in one transaction under a lock, so that replicas which start together migrate once."""
    with database.write() as connection:
        if database.is_sqlite:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        else:
            connection.exec_driver_sql("SET LOCAL lock_timeout = 0")
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_ADVISORY_LOCK})")
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(_FOLDER).replace("%", "%%"))
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise InputError.at("EMS_DATABASE_URL", f"the database was written by a later release ({error})") from None
