"""What a site's deferrable loads need: posting and ending tasks, and listing them beside the needs of its file."""

from typing import Literal, NamedTuple

from app.estimation.deferrable.delivery import OPEN_S
from app.model.assets.deferrable import Need
from app.model.errors import InputError
from app.model.points import unknown_point
from app.model.site import Site
from app.model.times import DAY_S, to_iso
from app.service.errors import ConflictError, NotFoundError
from app.service.service import Service
from app.store.queries import events, sites, tasks
from app.store.queries.events import Event
from app.store.queries.sites import SiteRow
from app.store.queries.tasks import PostedTask

MOST_TASKS = 500
LONGEST_DAYS = 366


class ListedNeed(NamedTuple):
    id: int | str
    source: Literal["posted", "site"]
    need: Need
    delivered_kwh: float


def list_needs(service: Service, row: SiteRow) -> list[ListedNeed]:
    """By deadline, with what each had had at the last run."""
    cache, now_s = service.caches[row.key], service.runner.time_of(row)
    had_kwh = cache.state(row).delivered_kwh
    posted = cache.posted_tasks(row, (now_s or 0) - OPEN_S)
    listed = [ListedNeed(task_id, "posted", need, had_kwh.get(need.id, 0.0)) for task_id, need in posted.items()]
    if now_s is not None:
        filed = cache.site(row).needs(now_s - OPEN_S, now_s + DAY_S)
        counted = (need for need in filed if need.until_s > now_s or need.id in had_kwh)
        listed += [ListedNeed(need.id, "site", need, had_kwh.get(need.id, 0.0)) for need in counted]
    return sorted(listed, key=lambda each: each.need.until_s)


def post_task(service: Service, row: SiteRow, task: PostedTask, actor: str) -> ListedNeed:
    site, now_s = service.caches[row.key].site(row), service.runner.time_of(row)
    with service.database.write() as connection:
        edited = sites.note_edit(connection, row.key, "task")
        # The row is locked now, so no revision can take the load away, and no other task can pass the limit.
        if edited.revision != row.revision:
            site = sites.load(connection, row.key, edited.revision)
        _check(site, task, now_s)
        if tasks.count_due_after(connection, row.key, now_s or 0) >= MOST_TASKS:
            raise ConflictError(f"The site has {MOST_TASKS} tasks that are not yet due, which is the most; end one.")
        task = task._replace(from_s=max(task.from_s, now_s or 0))
        task_id = tasks.add(connection, row.key, task)
        message = f"{task.asset} needs {task.energy_kwh:g} kWh by {to_iso(task.until_s, site.zone)} (task {task_id})."
        events.add(connection, row.key, Event(service.stamp_s(row), "task", task.asset, message, actor))
    service.runner.try_run(row.key)
    return ListedNeed(task_id, "posted", task.need(task_id), 0.0)


def end_task(service: Service, row: SiteRow, task_id: int, actor: str) -> None:
    need = service.caches[row.key].posted_tasks(row, (service.runner.time_of(row) or 0) - OPEN_S).get(task_id)
    with service.database.write() as connection:
        sites.note_edit(connection, row.key, "task ended")
        if need is None or not tasks.remove(connection, row.key, task_id):
            raise NotFoundError(f"The site has no task {task_id}.")
        message = f"Task {task_id} of {need.asset} is ended."
        events.add(connection, row.key, Event(service.stamp_s(row), "task", need.asset, message, actor))
    service.runner.try_run(row.key)


def _check(site: Site, task: PostedTask, now_s: int | None) -> None:
    """One that cannot be met in its time is taken, and gets what can be given."""
    loads = {load.id: load for load in site.deferrable_loads}
    if task.asset not in loads:
        raise InputError.at("asset", unknown_point(task.asset, loads, "deferrable load"))
    if now_s is not None and not now_s < task.until_s <= now_s + LONGEST_DAYS * DAY_S:
        span = f"after the site's time, {to_iso(now_s, site.zone)}, and within {LONGEST_DAYS} days of it"
        raise InputError.at("until", f"must be {span}")
    if task.until_s <= task.from_s:
        raise InputError.at("until", "must be after from")
    if task.energy_kwh > loads[task.asset].max_kw * 24 * LONGEST_DAYS:
        raise InputError.at("energy_kwh", f"is more than {task.asset} could draw in {LONGEST_DAYS} days")
