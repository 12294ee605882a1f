import psutil
import pytest

from app.examples import example_path
from app.formats.documents.sites import load_site
from app.formats.series.loading import load_series
from app.store.queries import jobs
from app.studies.run import prepare_study
from tests.service.rig import Rig, ok, refused
from tests.service.servers import eventually, is_gone

DAY = example_path("low-voltage", "day.csv")
ENDLESS = {"kind": "risk", "options": {"method": "monte-carlo", "samples": 100_000}, "series": DAY.read_text()}


def low_voltage(client):
    site = {**load_site(example_path("low-voltage")).document(), "clock": "simulated"}
    assert client.put("/v1/sites/low-voltage", json=site).is_success
    return "/v1/sites/low-voltage"


def submit(client, study):
    return client.post(f"{low_voltage(client)}/studies", json=study).raise_for_status().headers["Location"]


def ended(client, job):
    return eventually(lambda: (found := ok(client.get(job)))["finished_at"] and found, 120)


def running_study(client):
    """An endless job, once it has made progress, with the process that leads it and those that work for it."""
    before = set(psutil.Process().children())
    job = submit(client, ENDLESS)
    eventually(lambda: ok(client.get(job))["progress"] > 0, 120)
    (leader,) = set(psutil.Process().children()) - before
    return job, leader, leader.children()


def goes_on(client, job):
    """Whether the job keeps making progress rather than ending. The first reports may be of work already done."""
    reported = set()

    def known():
        found = ok(client.get(job))
        reported.add(found["progress"])
        return (found["finished_at"] or len(reported) > 3) and found

    return not eventually(known, 120)["finished_at"]


def test_a_job_gives_the_studys_own_result(client):
    site, options = load_site(example_path("low-voltage")), {"dump_load_kw": 600}
    job = ended(client, submit(client, {"kind": "hot-water", "options": "dump_load_kw: 600"}))
    assert (job["status"], job["progress"]) == ("done", 1)
    assert job["result"] == prepare_study("hot-water", site, None, options).run()
    assert ok(client.get("/v1/sites/low-voltage/jobs"))[0] == {**job, "result": None}
    assert ok(client.delete(f"/v1/jobs/{job['id']}")) == job


def test_a_bad_study_is_refused_before_there_is_a_job(sqlite_client):
    rig = Rig(sqlite_client)
    assert "risk" in refused(rig.post("studies", {"kind": "risky"}), 422)
    assert "series" in refused(rig.post("studies", {"kind": "risk"}), 422)
    rig.forecast([100] * 6)
    assert "samples" in refused(rig.post("studies", {"kind": "risk", "options": {"sample": 5}}), 422)
    assert "06:00" in refused(rig.post("studies", {"kind": "risk", "hours": 12}), 422)
    assert rig.get("jobs") == []


@pytest.mark.slow
def test_a_study_without_a_series_runs_on_the_stored_forecast(start, sqlite_url):
    site, options = load_site(example_path("low-voltage")), {"method": "monte-carlo", "samples": 20}
    with start(sqlite_url) as client:
        ok(client.post(f"{low_voltage(client)}/forecasts", content=DAY.read_bytes()))
        result = ended(client, submit(client, {"kind": "risk", "options": options}))["result"]
    direct = prepare_study("risk", site, load_series(site, [DAY]).series, options).run()
    assert result["mean"] == pytest.approx(direct["mean"])


@pytest.mark.slow
def test_a_cancelled_study_frees_its_workers_and_its_place_in_the_queue(start, sqlite_url):
    with start(sqlite_url, max_queued_studies=2) as client:
        job, leader, workers = running_study(client)
        waiting = submit(client, ENDLESS)
        refused(client.post("/v1/sites/low-voltage/studies", json=ENDLESS), 429)
        assert Rig(client).begin()["source"] == "optimizer"
        assert ok(client.delete(waiting))["status"] == "cancelled"
        ok(client.delete(submit(client, ENDLESS)))
        assert ok(client.delete(job))["status"] == "cancelled"
        eventually(lambda: all(map(is_gone, [leader, *workers])))
        assert ok(client.get(job))["status"] == "cancelled"


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["worker", "leader"])
def test_a_study_whose_process_is_killed_fails_and_frees_the_others(sqlite_client, victim):
    job, leader, workers = running_study(sqlite_client)
    (leader if victim == "leader" else workers[0]).kill()
    if victim == "worker" and goes_on(sqlite_client, job):
        # It died between two tasks, which costs the study nothing. Its successor is almost surely inside one.
        workers += leader.children()
        workers[-1].kill()
    found = ended(sqlite_client, job)
    assert (found["status"], found["result"]) == ("failed", None) and "died" in found["error"]
    eventually(lambda: all(map(is_gone, [leader, *workers])))


def test_the_job_of_a_dead_replica_fails(client):
    service = client.service
    key = service.caches.find(Rig(client).id).key
    with service.database.write() as connection:
        jobs.add(connection, jobs.StoredJob("orphan", key, "risk", "test", 1e9))
    service.jobs.heartbeat()
    assert ok(client.get("/v1/jobs/orphan"))["status"] == "failed"
