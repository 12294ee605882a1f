"""What deferrable loads need, and by when."""

from fastapi import APIRouter

from app.api import requests, responses
from app.api.access import SerialNumber, SiteOperator, SiteViewer
from app.api.bodies import Body, reference, takes
from app.api.problems import errors
from app.model.times import parse_time
from app.service.sites import needs
from app.store.queries.tasks import PostedTask

router = APIRouter(prefix="/sites/{id}", tags=["Operation"], responses=errors(404))


@router.get("/tasks", summary="List what deferrable loads need, with what is left")
def list_tasks(at: SiteViewer) -> list[responses.Task]:
    """The posted tasks, and the site file's needs that open within a day. Each stays for a day after its deadline."""
    return [responses.Task.in_full(listed, at.site.zone) for listed in needs.list_needs(at.service, at.row)]


@router.post(
    "/tasks",
    summary="Ask for energy for a deferrable load by a time",
    status_code=201,
    responses=errors(409, 413, 422),
    openapi_extra=takes(reference(requests.TaskIn)),
)
def post_task(at: SiteOperator, body: Body) -> responses.Task:
    """The site is dispatched by it before the answer."""
    asked, zone = body.parsed(requests.TaskIn), at.site.zone
    from_s = 0 if asked.start is None else parse_time(asked.start, zone, "from")
    task = PostedTask(asked.asset, asked.energy_kwh, from_s, parse_time(asked.until, zone, "until"))
    return responses.Task.in_full(needs.post_task(at.service, at.row, task, at.actor), zone)


@router.delete("/tasks/{task_id}", summary="End a posted task", status_code=204, responses=errors(422))
def delete_task(at: SiteOperator, task_id: SerialNumber) -> None:
    needs.end_task(at.service, at.row, task_id, at.actor)
