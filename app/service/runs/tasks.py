"""What runs inside workers. Solvers and numba are imported there, and never in the service's own process."""

import gc
import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, cast
from weakref import WeakKeyDictionary

from app.control.snapshot import Decision, Schedule, Snapshot
from app.model.site import Site

_pickled_schedules: WeakKeyDictionary[Schedule, bytes] = WeakKeyDictionary()
_load_site = lru_cache(maxsize=256)(pickle.loads)
_load_schedule = lru_cache(maxsize=16)(pickle.loads)


def warm_up() -> None:
    import app.control.dispatch
    import app.control.schedule
    import app.control.warmup

    app.control.warmup.warm_up()
    gc.freeze()  # or each full collection would walk all of numba


def make_schedule(snapshot: Snapshot, cause: str) -> Schedule:
    from app.control.schedule import schedule_stage

    return schedule_stage(snapshot, cause)


def dispatch(snapshot: Snapshot) -> Decision:
    from app.control.dispatch import dispatch_stage

    return dispatch_stage(snapshot)


@dataclass(frozen=True)
class StageFunctions:
    """The functions that workers run. Tests put faulty ones in their place."""

    warm_up: Callable[[], object] = warm_up
    schedule: Callable[[Snapshot, str], Schedule] = make_schedule
    dispatch: Callable[[Snapshot], Decision] = dispatch


def packed(snapshot: Snapshot, pickled_site: bytes) -> tuple[Snapshot, bytes, bytes | None]:
    """A site and a schedule last for many steps, so each is pickled once and stays one object in a worker."""
    schedule = snapshot.schedule
    if schedule and schedule not in _pickled_schedules:
        _pickled_schedules[schedule] = pickle.dumps(schedule)
    rest = replace(snapshot, site=cast(Site, None), schedule=None)
    return rest, pickled_site, _pickled_schedules[schedule] if schedule else None


def run_packed(stage: Callable[..., Any], rest: Snapshot, site: bytes, schedule: bytes | None, *more: object) -> Any:
    return stage(replace(rest, site=_load_site(site), schedule=_load_schedule(schedule) if schedule else None), *more)
