"""The service behind a real PgBouncer that has its default settings."""

from contextlib import closing

import pytest

from app.model.errors import InputError
from app.store.backup import back_up
from app.store.database import WAIT_SECONDS, Database, UnavailableError
from tests.service.rig import Rig, iso, ok
from tests.service.servers import pgbouncer

pytestmark = pytest.mark.slow

SETTINGS = "SELECT current_setting('lock_timeout'), current_setting('idle_in_transaction_session_timeout')"


@pytest.fixture(scope="module", params=["session", "transaction"])
def mode(request):
    return request.param


@pytest.fixture(scope="module")
def pooled(postgres, mode):
    with pgbouncer(postgres, mode) as through:
        yield through


def test_two_replicas_decide_as_one_that_is_connected_directly(start, postgres, pooled, background):
    def morning(*clients):
        rig = Rig(clients[0], site_id="island")
        served = [rig.begin()]
        for step in range(8):  # psycopg prepares a statement at its sixth use
            rig.client = clients[step % len(clients)]
            reports = [{"time": iso(rig.time_s + 1 + n), "values": {"small.kvar": n}} for n in range(8)]
            list(background.map(lambda report: ok(rig.post("measurements", report)), reports))
            served.append(rig.step())
        return served, rig.get("history", points="small.kvar")

    with start(postgres.new_database()) as direct:
        expected = morning(direct)
    url = pooled(postgres.new_database())
    with start(url) as one, start(url) as other:
        assert morning(one, other) == expected
        ok(one.get("/readyz"))
    assert {each["source"] for each in expected[0]} == {"optimizer"}


def test_every_kind_of_access_has_the_timeouts_and_leaves_them_to_no_other_client(postgres, pooled):
    import psycopg

    direct = postgres.new_database()
    for url in (direct, pooled(direct)):
        with closing(Database(url)) as database:
            for access in (database.read(), database.snapshot(), database.write(), database.write(one_statement=True)):
                with access as connection:
                    assert connection.exec_driver_sql(SETTINGS).one() == (f"{WAIT_SECONDS}s", "30s")
            with psycopg.connect(url) as stranger:
                assert stranger.execute(SETTINGS).fetchone() == ("0", "0")


def test_a_lock_is_waited_for_only_so_long_and_a_failed_write_is_undone(postgres, pooled):
    import psycopg

    url = postgres.new_database()
    with closing(Database(pooled(url))) as database, psycopg.connect(url) as holder:
        holder.execute("CREATE TABLE locked (); CREATE TABLE open (n int)")
        holder.commit()
        holder.execute("LOCK locked")
        with pytest.raises(UnavailableError, match="lock timeout"), database.write() as connection:
            connection.exec_driver_sql("INSERT INTO open VALUES (1)")
            connection.exec_driver_sql("SELECT FROM locked")
        with database.read() as connection:
            assert connection.exec_driver_sql("SELECT n FROM open").all() == []


def test_a_backup_is_refused_only_where_sessions_are_shared(postgres, pooled, mode, tmp_path):
    with closing(Database(pooled(postgres.new_database()))) as database:
        if mode == "transaction":
            with pytest.raises(InputError, match="PostgreSQL's own address"):
                back_up(database, tmp_path / "copy")
        else:
            back_up(database, tmp_path / "copy")
    assert (tmp_path / "copy").exists() == (mode == "session")


def test_a_setting_in_the_urls_own_options_stands(postgres):
    url = f"{postgres.new_database()}?options=-c%20lock_timeout%3D9s"
    with closing(Database(url)) as database, database.read() as connection:
        assert connection.exec_driver_sql(SETTINGS).one() == ("9s", "30s")
