"""From a request for a study to a job."""

import numpy as np

from app.model.errors import InputError
from app.model.series import Series
from app.model.times import HOUR_S, to_iso
from app.service.errors import BusyError
from app.service.jobs import study_process
from app.service.jobs.study_process import StudyRequest
from app.service.service import Service
from app.service.sites.history import stored_forecast
from app.service.workers.worker import WorkerError
from app.service.workers.worker_pool import Task
from app.store.queries.jobs import StoredJob
from app.store.queries.sites import SiteRow

_CHECK_SECONDS = 60
_DEFAULT_HOURS = 24
_SHORTEST_STEP_S = 300


def start_study(service: Service, row: SiteRow, order: StudyRequest, actor: str) -> StoredJob:
    """Raises InputError for a bad option, before anything is queued."""
    service.jobs.check_capacity()
    try:
        service.stages.pools.schedule.submit(Task(study_process.check, (order,), _CHECK_SECONDS)).future.result()
    except WorkerError as error:
        raise BusyError(f"The study could not be checked: {error}.") from None
    return service.jobs.submit(row.key, order, service.stamp_s(row), actor)


def forecast_for_study(service: Service, row: SiteRow, from_s: int | None, hours: float | None) -> Series | None:
    """The stored forecast on even steps, from the site's time or `from_s` for as far as it is whole. None if none."""
    now_s = service.runner.time_of(row)
    length_s = round((hours or _DEFAULT_HOURS) * HOUR_S)
    with service.database.read() as connection:
        if (start_s := now_s if from_s is None else from_s) is None:
            start_s = stored_forecast(connection, row, (0, 2**40), None).start_s
        series = stored_forecast(connection, row, (start_s, start_s + length_s), now_s)
    if not len(series):
        return None
    step_s = max(int(np.diff(series.edges_s).min()), _SHORTEST_STEP_S)
    series = series.resample(series.start_s + step_s * np.arange(max(length_s // step_s, 1) + 1, dtype=np.int64))
    columns = {point: column for point, column in series.values.items() if not np.isnan(column).all()}
    holes = [(int(np.isnan(column).argmax()), point) for point, column in columns.items() if np.isnan(column).any()]
    stop, point = min(holes, default=(len(series), ""))
    if holes and (hours or not stop):
        when = to_iso(series.times_s[stop], service.caches[row.key].site(row).zone)
        raise InputError.at("series", f"the stored forecast has no {point} for {when}; send a series, or fewer hours")
    return Series(series.edges_s, columns).steps(0, stop)
