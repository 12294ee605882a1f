"""The schedules that were not ready in time for the dispatch that asked for them."""

from app.service.runs.stages import Draft
from app.service.workers.worker_pool import Lane
from app.store.queries.sites import SiteRow


class Drafts:
    def __init__(self, lane: Lane) -> None:
        self._lane = lane
        self._by_site: dict[int, Draft] = {}

    def hold(self, draft: Draft) -> None:
        self._by_site[draft.row.key] = draft

    def under_way(self, key: int) -> Draft | None:
        return self._by_site.get(key)

    def landed(self) -> list[int]:
        return [key for key, draft in list(self._by_site.items()) if draft.task.future.done()]

    def take_landed(self, row: SiteRow) -> Draft | None:
        """A draft is dropped once the site has changed or another replica has stored a schedule."""
        draft = self._by_site.get(row.key)
        if draft and (draft.row.revision, draft.row.schedule) != (row.revision, row.schedule):
            self.drop(row.key)
        elif draft and draft.task.future.done():
            return self._by_site.pop(row.key, None)
        return None

    def drop(self, key: int) -> None:
        if draft := self._by_site.pop(key, None):
            self._lane.abandon(draft.task, "it is no longer needed")
