"""How a study runs its tasks in parallel, on local processes or on the service's workers."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

Item = TypeVar("Item")
Output = TypeVar("Output")

MapTasks = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""Like `map`: each item's result, in order. Functions and items can be pickled."""
Progress = Callable[[float], None]
"""Takes the share that is done. It may raise, to cancel the study."""


class Workers:
    """Tasks are cut and seeded by the study alone, so the number of workers cannot change a result."""

    def __init__(self, map_tasks: MapTasks, progress: Progress) -> None:
        self._map_tasks = map_tasks
        self._progress = progress
        self._done = 0.0

    def map(self, function: Callable[[Item], Output], items: Sequence[Item], *, until: float) -> list[Output]:
        """Run one stage, during which the study's progress rises to `until`."""
        outputs = []
        self._progress(self._done)
        for output in self._map_tasks(function, items) if items else ():
            outputs.append(output)
            self._progress(self._done + (until - self._done) * len(outputs) / len(items))
        self._done = until
        return outputs

    def stages(self, count: int, until: float) -> list[float]:
        """Where the progress stands after each of so many equal stages, from here to `until`."""
        return [until - (until - self._done) * left / count for left in reversed(range(count))]


Analysis = Callable[[Workers], dict[str, Any]]
"""One study, with its inputs checked and ready to run. It can be pickled."""
