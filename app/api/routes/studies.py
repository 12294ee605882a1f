"""Studies, as jobs to poll or cancel."""

import json
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Path, Response

from app.api import requests, responses
from app.api.access import Caller, Operator, SiteContext, SiteOperator, SiteViewer, Viewer
from app.api.bodies import Body, reference, takes
from app.api.problems import errors
from app.formats.documents.document import read_document
from app.formats.series.excerpts import ReadSeries
from app.formats.series.loading import read_series
from app.model.series import Series
from app.model.times import parse_time
from app.service.errors import NotFoundError
from app.service.jobs.stored_history import stored_history
from app.service.jobs.study_process import StudyRequest
from app.service.jobs.study_requests import forecast_for_study, start_study
from app.store.queries import jobs, sites
from app.studies.inputs import is_replay, study_series

router = APIRouter(tags=["Studies"], responses=errors(404))

JobId = Annotated[str, Path(alias="id", description="The job's id.")]
_JOBS_LISTED = 100


@router.post(
    "/sites/{id}/studies",
    summary="Start a study",
    status_code=202,
    responses=errors(413, 422),
    openapi_extra=takes(reference(requests.StudyIn)),
)
def post_study(at: SiteOperator, body: Body, response: Response) -> responses.Job:
    """Its options are checked before the answer. `Location` is the job's address."""
    asked = body.parsed(requests.StudyIn)
    options = read_document(asked.options.encode(), "options") if isinstance(asked.options, str) else asked.options
    order = StudyRequest(asked.kind, at.site, _series(at, asked, options), options)
    job = start_study(at.service, at.row, order, at.actor)
    response.headers["Location"] = f"/v1/jobs/{job.id}"
    return responses.Job.of(at.site.zone, job, site=at.site.id, result=None)


def _series(at: SiteContext, asked: requests.StudyIn, options: object) -> Series | None:
    def reader(given: object, name: str) -> ReadSeries | None:
        text = given if isinstance(given, str) else json.dumps(given, default=str)
        return None if given is None else partial(read_series, at.site, text.encode(), name)

    readers = reader(asked.series, "series"), reader(asked.forecast, "forecast")
    if loaded := study_series(asked.kind, options, at.site, *readers, asked.start, asked.hours):
        return loaded.series
    from_s = parse_time(asked.start, at.site.zone, "from") if asked.start else None
    stored = stored_history if is_replay(asked.kind, options) else forecast_for_study
    return stored(at.service, at.row, from_s, asked.hours)


@router.get("/sites/{id}/jobs", summary="List a site's latest jobs")
def list_jobs(at: SiteViewer) -> list[responses.Job]:
    with at.service.database.read() as connection:
        found = jobs.of_site(connection, at.row.key, _JOBS_LISTED)
    return [responses.Job.of(at.site.zone, job, site=at.site.id, result=None) for job in found]


@router.get("/jobs/{id}", summary="Get a job's progress or result")
def get_job(caller: Viewer, job_id: JobId) -> responses.Job:
    return _job(caller, job_id)


@router.delete("/jobs/{id}", summary="Cancel a job")
def delete_job(caller: Operator, job_id: JobId) -> responses.Job:
    """One that has already ended stays as it is."""
    caller.service.jobs.cancel(_job(caller, job_id).id)
    return _job(caller, job_id)


def _job(caller: Caller, job_id: str) -> responses.Job:
    with caller.service.database.read() as connection:
        if not job_id.isalnum() or (job := jobs.find(connection, job_id)) is None:
            raise NotFoundError(f"There is no job {job_id[:80]!r}.")
        row = sites.get(connection, job.site_key)
        caller.must_cover(row.id)
        result = jobs.result_of(connection, job_id) if job.status == "done" else None
    return responses.Job.of(caller.service.caches[row.key].site(row).zone, job, site=row.id, result=result)
