"""What runs inside workers. Solvers and numba are imported there, and never in the service's own process."""

import gc
import pickle
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, cast
from weakref import WeakKeyDictionary

from app.control.snapshot import Decision, Schedule, Snapshot
from app.forecasting.lessons import Lesson
from app.model.site import Site

_MOST_KEPT = 48
_pickles: WeakKeyDictionary[Schedule | Lesson, bytes] = WeakKeyDictionary()
_keeping = threading.Lock()
_load_site = lru_cache(maxsize=256)(pickle.loads)
_load_lasting = lru_cache(maxsize=_MOST_KEPT)(pickle.loads)


def warm_up(backwards: bool = False) -> None:
    import app.control.dispatch
    import app.control.schedule
    import app.control.warmup

    app.control.warmup.warm_up(backwards)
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

    warm_up: Callable[[bool], object] = warm_up
    schedule: Callable[[Snapshot, str], Schedule] = make_schedule
    dispatch: Callable[[Snapshot], Decision] = dispatch


def packed(snapshot: Snapshot, pickled_site: bytes) -> tuple[Snapshot, bytes, bytes | None, dict[str, bytes]]:
    """A site, a schedule and lessons last for many steps, so the newest are kept pickled, and whole in a worker."""
    lessons = {point: _pickled(lesson) for point, lesson in snapshot.memory.lessons.items()}
    rest = replace(snapshot, site=cast(Site, None), schedule=None, memory=replace(snapshot.memory, lessons={}))
    return rest, pickled_site, _pickled(snapshot.schedule) if snapshot.schedule else None, lessons


def _pickled(lasting: Schedule | Lesson) -> bytes:
    """A pickle is kept only while its object lives, and a fleet's oldest make way."""
    if (data := _pickles.get(lasting)) is None:
        data = pickle.dumps(lasting, protocol=5)  # which copies an array once, not twice
        with _keeping:
            for oldest in list(_pickles)[: 1 - _MOST_KEPT]:
                del _pickles[oldest]
            _pickles[lasting] = data
    return data


def run_packed(
    stage: Callable[..., Any],
    rest: Snapshot,
    site: bytes,
    schedule: bytes | None,
    lessons: dict[str, bytes],
    *more: object,
) -> Any:
    memory = replace(rest.memory, lessons={point: _load_lasting(lesson) for point, lesson in lessons.items()})
    in_force = _load_lasting(schedule) if schedule else None
    return stage(replace(rest, site=_load_site(site), memory=memory, schedule=in_force), *more)
