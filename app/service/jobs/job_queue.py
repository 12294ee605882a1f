"""Studies as jobs: a short queue, run one at a time, each in processes of its own."""

import logging
import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from sqlalchemy import Connection

from app.model.errors import InputError
from app.service.errors import BusyError, QueueFullError
from app.service.jobs import study_process
from app.service.jobs.study_process import StudyRequest
from app.service.runs.validation import describe
from app.service.settings import ServiceSettings
from app.service.workers.worker import SPAWN, Worker
from app.store.database import Database, UnavailableError
from app.store.queries import events, jobs
from app.store.queries.jobs import StoredJob

log = logging.getLogger(__name__)

_REPORT_EVERY_SECONDS = 0.5
_STOPPED = "the service that ran it stopped"


class JobQueue:
    def __init__(self, database: Database, settings: ServiceSettings) -> None:
        self._database, self._settings = database, settings
        self._thread = ThreadPoolExecutor(1, "job")
        self._studies: dict[str, StudyRequest] = {}
        """This replica's open jobs."""
        self._admission = threading.Lock()
        self._closed = threading.Event()
        self._fail_orphans_from = 0.0

    def check_capacity(self) -> None:
        if self._closed.is_set():
            raise BusyError("The service is stopping.")
        if len(self._studies) >= self._settings.max_queued_studies:
            raise QueueFullError(f"{len(self._studies)} studies are queued or running; wait for one, or cancel one.")

    def submit(self, site_key: int, study: StudyRequest, time_s: int, actor: str) -> StoredJob:
        job = StoredJob(secrets.token_hex(12), site_key, study.kind, actor, time.time())
        with self._admission:
            self.check_capacity()
            with self._database.write() as connection:
                jobs.add(connection, job)
                message = f"The study {job.kind} was asked for, as job {job.id}."
                events.add(connection, site_key, events.Event(time_s, "study", "site", message, actor))
            self._studies[job.id] = study
            self._thread.submit(self._run, job.id)
        return job

    def cancel(self, job_id: str) -> None:
        """Whichever replica runs the job sees this when it next reports progress."""
        with self._database.write() as connection:
            jobs.end(connection, job_id, "cancelled", int(time.time()))
        self._studies.pop(job_id, None)

    def heartbeat(self) -> None:
        """Mark this replica's jobs as alive, forget those ended elsewhere, and fail those whose replica is dead."""
        try:
            self._keep_alive(list(self._studies))
            if time.monotonic() >= self._fail_orphans_from:
                self._fail_orphans()
        except UnavailableError:
            self._fail_orphans_from = time.monotonic() + jobs.SILENCE_S  # other replicas missed their heartbeats too
            raise

    def _keep_alive(self, mine: list[str]) -> None:
        if mine:
            with self._database.write(durable=False) as connection:
                for job_id in set(mine) - jobs.keep_alive(connection, mine, int(time.time())):
                    self._studies.pop(job_id, None)

    def _fail_orphans(self) -> None:
        with self._database.read() as connection:
            orphans = jobs.orphans(connection, int(time.time()))
        for job_id in orphans:
            with self._database.write() as connection:
                jobs.end(connection, job_id, "failed", int(time.time()), _STOPPED)

    def close(self) -> None:
        with self._admission:
            self._closed.set()
        self._thread.shutdown()

    def _run(self, job_id: str) -> None:
        if (study := self._studies.get(job_id)) is None:
            return
        try:
            result = self._supervise(job_id, study)
            self._record(lambda connection: jobs.succeed(connection, job_id, result, int(time.time())))
        except Exception as error:
            own = str(error) if isinstance(error, InputError) else describe(error)
            why = _STOPPED if self._closed.is_set() else own
            details = {"job": job_id, "why": why, "traceback": getattr(error, "traceback", None)}
            log.info("a job ended without a result", extra=details)
            self._record(lambda connection: jobs.end(connection, job_id, "failed", int(time.time()), why))
        finally:
            self._studies.pop(job_id, None)

    def _supervise(self, job_id: str, study: StudyRequest) -> Any:
        progress, settings, next_report = SPAWN.RawValue("d", 0.0), self._settings, 0.0

        def still_wanted() -> bool:
            nonlocal next_report
            if self._closed.is_set() or job_id not in self._studies:
                return False
            if time.monotonic() < next_report:
                return True
            next_report = time.monotonic() + _REPORT_EVERY_SECONDS
            return self._report(job_id, progress.value)

        if not still_wanted():
            raise BusyError("it was cancelled")
        worker, seconds = Worker(study_process.set_up, (progress,)), settings.study_deadline_seconds
        try:
            arguments = (study, settings.workers, settings.dask_scheduler, seconds)
            return worker.run(study_process.run_study, arguments, seconds, still_wanted)
        finally:
            worker.stop()

    def _report(self, job_id: str, progress: float) -> bool:
        try:
            with self._database.write(durable=False) as connection:
                return jobs.report(connection, job_id, min(max(progress, 0.0), 1.0))
        except UnavailableError:
            return True  # the study itself needs no database

    def _record(self, ending: Callable[[Connection], object]) -> None:
        """Retry until it is stored, so that a result survives an outage of the database."""
        while True:
            try:
                with self._database.write() as connection:
                    ending(connection)
                return
            except UnavailableError:
                if self._closed.wait(1):
                    return
