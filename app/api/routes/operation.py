"""What operators look at and do."""

from typing import Annotated

from fastapi import APIRouter, Query

from app.api import requests, responses
from app.api.access import SerialNumber, SiteOperator, SiteViewer
from app.api.bodies import Body, reference, takes
from app.api.problems import errors
from app.api.status_responses import Status
from app.model.setpoints import Override
from app.model.times import parse_time
from app.service.errors import NotFoundError
from app.service.sites import actions
from app.service.sites.status import read_status
from app.store.queries import events, look_aheads

router = APIRouter(prefix="/sites/{id}", tags=["Operation"], responses=errors(404))

Limit = Annotated[int, Query(ge=1, le=1000)]
Before = Annotated[int | None, Query(ge=1, le=2**53, description="Only events with a lower id, for the next page.")]
OneAsset = Annotated[str | None, Query(description="An asset's id, or `grid`. Without it, all of them.")]


@router.get("/status", summary="Get a site's state, inputs, last runs and open alarms")
def get_status(at: SiteViewer) -> Status:
    return Status.in_full(read_status(at.service, at.row))


@router.get("/schedule", summary="Get the plan in force")
def get_schedule(at: SiteViewer) -> responses.Schedule:
    if (stored := at.cache.schedule.at(at.row.schedule)) is None:
        raise NotFoundError("The site has no schedule yet; its status says what is missing.")
    return responses.Schedule.in_full(stored, at.site.zone)


@router.post("/schedule", summary="Replan now", responses=errors(409))
def post_schedule(at: SiteOperator) -> responses.Schedule:
    """Answers with the new plan, once the site has been dispatched by it."""
    return responses.Schedule.in_full(actions.replan(at.service, at.row, at.actor), at.site.zone)


@router.get("/look-ahead", summary="Get what the latest dispatch plans and expects")
def get_look_ahead(at: SiteViewer) -> responses.LookAhead:
    """It is newer than the schedule, and has the inputs' P10 and P90 where they are known. Only the newest is kept."""
    with at.service.database.read() as connection:
        stored = look_aheads.load(connection, at.row.key, at.row.sequence)
    if stored is None:
        raise NotFoundError("The site has no look-ahead yet; one comes with its next set-points.")
    return responses.LookAhead.in_full(stored, at.site.zone)


@router.get("/overrides", summary="List the overrides in force")
def list_overrides(at: SiteViewer) -> list[responses.Override]:
    in_force = at.cache.stored_overrides(at.row, at.service.runner.time_of(at.row))
    return [responses.Override.of(at.site.zone, stored, stored.override) for stored in in_force]


@router.post(
    "/overrides",
    summary="Hold a unit on, off or at a power until a time",
    status_code=201,
    responses=errors(413, 422),
    openapi_extra=takes(reference(requests.OverrideIn)),
)
def post_override(at: SiteOperator, body: Body) -> responses.Override:
    """It replaces any override of the same unit. The site is dispatched by it before the answer."""
    asked = body.parsed(requests.OverrideIn)
    until_s = parse_time(asked.until, at.site.zone, "until")
    override = Override(asset=asked.asset, mode=asked.mode, kw=asked.kw, until_s=until_s)
    return responses.Override.of(at.site.zone, actions.set_override(at.service, at.row, override, at.actor), override)


@router.delete("/overrides/{override_id}", summary="Lift an override", status_code=204, responses=errors(422))
def delete_override(at: SiteOperator, override_id: SerialNumber) -> None:
    actions.lift_override(at.service, at.row, override_id, at.actor)


@router.delete("/learned", summary="Reset what was learned of the plant", status_code=204, responses=errors(422))
def delete_learned(at: SiteOperator, asset: OneAsset = None) -> None:
    """Learned limits and doubts about meters go, with their alarms. The site is dispatched before the answer."""
    actions.reset_learned(at.service, at.row, asset, at.actor)


@router.post("/alarms/{alarm_id}/acknowledge", summary="Acknowledge an open alarm", responses=errors(422))
def acknowledge_alarm(at: SiteOperator, alarm_id: SerialNumber) -> responses.Alarm:
    """It stays open for as long as its cause does."""
    return responses.Alarm.of(at.site.zone, actions.acknowledge(at.service, at.row, alarm_id, at.actor))


@router.get("/events", summary="Read the log of alarms and actions, newest first", responses=errors(422))
def list_events(at: SiteViewer, limit: Limit = 100, before: Before = None) -> list[responses.LoggedEvent]:
    with at.service.database.read() as connection:
        found = events.latest(connection, at.row.key, limit, before)
    return [responses.LoggedEvent.of(at.site.zone, event, id=event_id) for event_id, event in found.items()]
