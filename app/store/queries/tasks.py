"""The tasks that have been posted for deferrable loads."""

from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import Connection, delete, func, insert, select

from app.model.assets.deferrable import Need
from app.store.tables import tasks


class PostedTask(NamedTuple):
    asset: str
    energy_kwh: float
    from_s: int
    until_s: int

    def need(self, task_id: int) -> Need:
        """Its id has fewer words than that of any need in a site's file, so the two cannot clash."""
        return Need(f"task {task_id}", self.asset, self.from_s, self.until_s, self.energy_kwh)


def add(connection: Connection, key: int, task: PostedTask) -> int:
    return int(
        connection.execute(insert(tasks).values(site_key=key, **task._asdict()).returning(tasks.c.id)).scalar_one()
    )


def remove(connection: Connection, key: int, task_id: int) -> bool:
    """Whether it was there."""
    return connection.execute(delete(tasks).where(tasks.c.site_key == key, tasks.c.id == task_id)).rowcount > 0


def remove_all_but(connection: Connection, key: int, assets: Collection[str]) -> None:
    connection.execute(delete(tasks).where(tasks.c.site_key == key, tasks.c.asset.not_in(assets)))


def count_due_after(connection: Connection, key: int, time_s: int) -> int:
    return connection.scalar(select(func.count()).where(tasks.c.site_key == key, tasks.c.until_s > time_s)) or 0


def of_site(connection: Connection, key: int) -> dict[int, Need]:
    """By the task's id. Those whose deadline has passed are among them."""
    query = select(tasks.c.id, *tasks.c[PostedTask._fields]).where(tasks.c.site_key == key).order_by(tasks.c.id)
    return {row.id: PostedTask(*row[1:]).need(row.id) for row in connection.execute(query)}
