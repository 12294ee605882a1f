"""What runs inside workers. Solvers and numba are imported there, and never in the service's own process."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, cast

from app.control.snapshot import Decision, Schedule, Snapshot
from app.model.site import Site


def warm_up() -> None:
    import app.control.dispatch
    import app.control.schedule
    import app.control.warmup

    app.control.warmup.warm_up()


def make_schedule(snapshot: Snapshot, cause: str) -> Schedule:
    from app.control.schedule import schedule_stage

    return schedule_stage(snapshot, cause)


def dispatch(snapshot: Snapshot) -> Decision:
    from app.control.dispatch import dispatch_stage

    return dispatch_stage(snapshot)


@dataclass(frozen=True)
class Work:
    """The functions that workers run. Tests put faulty ones in their place."""

    warm_up: Callable[[], object] = warm_up
    schedule: Callable[[Snapshot, str], Schedule] = make_schedule
    dispatch: Callable[[Snapshot], Decision] = dispatch


def without_site(snapshot: Snapshot) -> Snapshot:
    return replace(snapshot, site=cast(Site, None))


def with_site(stage: Callable[..., Any], pickled_site: bytes, snapshot: Snapshot, *arguments: object) -> Any:
    """A site is pickled once for each revision and stays one object in a worker, so what is cached on it is kept."""
    return stage(replace(snapshot, site=_site(pickled_site)), *arguments)


@lru_cache(maxsize=256)
def _site(pickled: bytes) -> Site:
    return cast(Site, pickle.loads(pickled))
