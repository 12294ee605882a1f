"""The service's database, for the commands that use it."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from app.cli.shared import fail
from app.model.errors import InputError

if TYPE_CHECKING:
    from app.store.database import Database


@contextmanager
def database_errors() -> Iterator[None]:
    from app.service.errors import ConflictError, NotFoundError
    from app.store.database import UnavailableError

    try:
        yield
    except (ConflictError, NotFoundError) as error:
        raise InputError.at("", str(error)) from None
    except UnavailableError as error:
        fail(f"the database of EMS_DATABASE_URL cannot be used: {error}")


@contextmanager
def opened_database(create: bool = False, upgrade: bool = True) -> Iterator["Database"]:
    from app.service.settings import read_settings
    from app.store.database import Database
    from app.store.migrate import migrate

    with database_errors(), closing(Database(read_settings().database_url)) as database:
        if database.is_sqlite and not create and not Path(str(database.url.database)).exists():
            raise InputError.at(str(database.url.database), "there is no such database; EMS_DATABASE_URL names it")
        if upgrade:
            migrate(database)
        yield database
