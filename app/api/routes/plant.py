"""What a plant calls at each step: its inputs go in, and its set-points come out."""

from typing import Annotated

import anyio
import numpy as np
from fastapi import APIRouter, Query, Request, Response

from app.api import requests, responses
from app.api.access import (
    LOOK_UP_SECONDS,
    Credentials,
    SiteContext,
    SiteId,
    SitePlant,
    enter_and_act,
    enter_site,
    identify,
    look_up,
)
from app.api.bodies import FILE_CONTENT, Body, Upload, is_short, json_response, read_body, reference, takes
from app.api.problems import errors, problem
from app.formats.uploads.reading import read_forecast, read_measurements
from app.model.errors import InputError
from app.model.site import Site
from app.model.times import parse_time, to_iso
from app.service.errors import ConflictError, NotFoundError
from app.service.sites import actions, device_alarms, intake, status
from app.store.database import UnavailableError
from app.store.queries.decisions import StoredDecision

router = APIRouter(prefix="/sites/{id}", tags=["Plant"])

_MEASUREMENT = reference(requests.MeasurementIn)
_MEASUREMENTS = {"anyOf": [_MEASUREMENT, {"type": "array", "items": _MEASUREMENT, "minItems": 1}]}
_NO_OPTIONS = requests.UploadQuery()
_SETPOINT_PATIENCE_SECONDS = 2


@router.post(
    "/measurements",
    summary="Report measurements",
    response_model=responses.MeasurementReceipt,
    responses=errors(404, 413, 422),
    openapi_extra=takes(_MEASUREMENTS, FILE_CONTENT) | requests.UploadQuery.parameters(),
)
async def post_measurements(request: Request, credentials: Credentials, site_id: SiteId) -> Response:
    """Good values are stored and the others are listed. News, such as a trip, is dispatched before the answer."""

    def enter() -> SiteContext:
        return enter_site(identify(request, credentials, "plant"), site_id)

    if is_short(request) and not request.query_params:  # an ordinary report, which one thread takes all the way
        body = await read_body(request)
        return await enter_and_act(enter, lambda at: _take_measurements(at, body, _NO_OPTIONS))
    at = await look_up(request, enter)
    body, query = await read_body(request), await requests.UploadQuery.read(request)
    return await anyio.to_thread.run_sync(_take_measurements, at, body, query)


def _take_measurements(at: SiteContext, body: Upload, query: requests.UploadQuery) -> Response:
    now_s = None if at.row.simulated else at.service.runner.time_of(at.row)
    read = read_measurements(at.site, body.data, body.name, query.read_options(), now_s=now_s)
    if not read.accepted:
        reasons = "; ".join(f"{refused.point}: {refused.reason}" for refused in read.rejected[:3])
        return problem(422, f"No value is good. {reasons}".strip(), rejected=read.rejected)
    warnings = list(read.report.warnings) if read.report else []
    if not query.dry_run:
        if passed_over := intake.store_measurements(at.service, at.row, read.readings):
            warnings.append(f"{passed_over:,} of the values changed nothing: their steps have been thinned to means.")
        at.service.metrics.count_values(read.accepted, read.rejected_count)
    receipt = responses.MeasurementReceipt(
        accepted=read.accepted,
        rejected=read.rejected,
        rejected_count=read.rejected_count,
        warnings=warnings,
        report=read.report,
    )
    return json_response(receipt)


@router.post(
    "/device-alarms",
    summary="Report the alarms of the plant's devices",
    status_code=204,
    responses=errors(404, 413, 422),
    openapi_extra=takes(reference(requests.DeviceAlarmsIn)),
)
def post_device_alarms(at: SitePlant, body: Body) -> None:
    """Afterwards the open device alarms of `assets` are exactly `alarms`. Those of other assets stay as they are."""
    given = body.parsed(requests.DeviceAlarmsIn)
    device_alarms.report(at.service, at.row, given.assets, given.alarms)


@router.post(
    "/clock",
    summary="Move a simulated site's clock forward",
    response_model=responses.Clock,
    responses=errors(404, 409, 413, 422),
    openapi_extra=takes(reference(requests.ClockIn)),
)
def post_clock(at: SitePlant, body: Body) -> Response:
    """Answers once the stages then due have run. Steps that it jumps over are not run."""
    if not at.row.simulated:
        raise ConflictError("The site runs by the wall clock; only one with `clock: simulated` can be given a time.")
    time_s = parse_time(body.parsed(requests.ClockIn).time, at.site.zone)
    now_s, summary, sequence = actions.move_clock(at.service, at.row, time_s)
    decision = at.cache.decision.at(sequence)
    orders = decision if decision and not _is_advice(decision, at.site) else None
    clock = responses.Clock(
        time=to_iso(now_s, at.site.zone),
        state=summary.state(True, now_s),
        sequence=sequence or None,
        missing=list(summary.missing),
        setpoints=responses.Setpoints.decided(orders, at.site.zone) if orders else None,
        alarms=[responses.Alarm.of(at.site.zone, alarm) for alarm in status.read_alarms(at.service, at.row)],
    )
    return json_response(clock)


@router.get(
    "/setpoints", summary="Get the set-points", response_model=responses.Setpoints, responses=errors(404, 409, 422)
)
async def get_setpoints(
    request: Request,
    credentials: Credentials,
    site_id: SiteId,
    shadow: Annotated[bool, Query(description="Take advice too, which has `shadow: true`. Never for a plant.")] = False,
) -> Response:
    """The latest decision; 404 before the first, and 409 in shadow.

    If the database is out, it is still served until it expires.
    """

    def stored() -> responses.Setpoints:
        at = enter_site(identify(request, credentials, "viewer"), site_id)
        return _served(at.cache.decision.at(at.row.sequence), at.site, shadow)

    # Giving up early helps only if there is something else to serve.
    has_spare = request.app.state.service.remembered_setpoints(site_id) is not None
    seconds = _SETPOINT_PATIENCE_SECONDS if has_spare else LOOK_UP_SECONDS
    try:
        return json_response(await look_up(request, stored, seconds))
    except UnavailableError:
        caller = identify(request, credentials, "viewer", from_memory=True)
        caller.must_cover(site_id)
        if (remembered := caller.service.remembered_setpoints(site_id)) is None:
            raise
        return json_response(_served(*remembered, shadow))


def _is_advice(decision: StoredDecision, site: Site) -> bool:
    """Until the dispatch that follows a change of mode, the last decision is no order either way."""
    return site.in_shadow or decision.setpoints.shadow


def _served(decision: StoredDecision | None, site: Site, takes_advice: bool) -> responses.Setpoints:
    if site.in_shadow and not takes_advice:
        raise ConflictError("The site is in shadow mode, so it gives no orders. Add ?shadow=true to read its advice.")
    if decision is None or (_is_advice(decision, site) and not takes_advice):
        raise NotFoundError("The site has no set-points yet; its status says what is missing.")
    if _is_advice(decision, site):
        return responses.Advice.decided(decision, site.zone, shadow=True)
    return responses.Setpoints.decided(decision, site.zone)


@router.post(
    "/forecasts",
    summary="Send a forecast",
    responses=errors(404, 413, 422),
    openapi_extra=takes(reference(requests.ForecastIn), FILE_CONTENT) | requests.ForecastQuery.parameters(),
)
def post_forecast(at: SitePlant, body: Body, query: requests.ForecastOptions) -> responses.ForecastReceipt:
    """For each time and point, the newest issue wins. One wrong value refuses all of it.

    News for the present step or the near future is dispatched before the answer.
    """
    zone = at.site.zone
    read = read_forecast(at.site, body.data, body.name, query.read_options())
    given_s = read.issued_at_s if query.issued_at is None else parse_time(query.issued_at, zone, "issued_at")
    if read.issued_at_s not in (None, given_s):
        raise InputError.at("issued_at", "is given in both the query and the body, and they differ")
    issued_s, series = intake.issue_time_s(at.service, at.row, given_s), read.series
    if not query.dry_run:
        intake.store_forecast(at.service, at.row, series, issued_s)
    return responses.ForecastReceipt(
        stored=0 if query.dry_run else sum(int(np.isfinite(column).sum()) for column in series.values.values()),
        issued_at=responses.optional_iso(issued_s, zone),
        start=to_iso(series.start_s, zone),
        end=to_iso(series.end_s, zone),
        step_minutes=series.step_minutes,
        points=list(series.values),
        warnings=read.report.warnings,
        report=read.report,
    )
