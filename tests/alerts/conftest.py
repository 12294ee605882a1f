from contextlib import closing

import pytest

from tests.alerts.receivers import Mailbox, Webhook
from tests.service.conftest import new_database, postgres, sqlite_url, stages, start

__all__ = ["new_database", "postgres", "sqlite_url", "stages", "start"]


@pytest.fixture
def webhook():
    with closing(Webhook().up()) as running:
        yield running


@pytest.fixture
def mailbox():
    with closing(Mailbox().up()) as running:
        yield running
