"""The schedules that were not ready in time for the dispatch that asked for them."""

from app.service.runs.stages import PendingSchedule
from app.service.workers.worker_pool import WorkerPool
from app.store.queries.sites import SiteRow


class PendingSchedules:
    def __init__(self, pool: WorkerPool) -> None:
        self._pool = pool
        self._by_site: dict[int, PendingSchedule] = {}

    def hold(self, pending: PendingSchedule) -> None:
        self._by_site[pending.row.key] = pending

    def in_progress(self, key: int) -> PendingSchedule | None:
        return self._by_site.get(key)

    def finished(self) -> list[int]:
        return [key for key, pending in list(self._by_site.items()) if pending.task.future.done()]

    def take_finished(self, row: SiteRow) -> PendingSchedule | None:
        """A pending schedule is dropped once the site has changed or another replica has stored a schedule."""
        pending = self._by_site.get(row.key)
        if pending and (pending.row.revision, pending.row.schedule) != (row.revision, row.schedule):
            self.drop(row.key)
        elif pending and pending.task.future.done():
            return self._by_site.pop(row.key, None)
        return None

    def drop(self, key: int) -> None:
        if pending := self._by_site.pop(key, None):
            self._pool.abandon(pending.task, "it is no longer needed")
