"""A site's past, as JSON or CSV."""

import re
from typing import Annotated, Literal

import numpy as np
from fastapi import APIRouter, Query, Request, Response

from app.api import responses
from app.api.access import SiteViewer
from app.api.bodies import json_response
from app.api.problems import errors
from app.formats.csv_out import table_csv
from app.model.errors import Fault, InputError
from app.model.points import unknown_point
from app.model.series import to_list
from app.model.site import Site
from app.model.times import DAY_S, day_span, parse_time, to_iso
from app.service.sites import history

router = APIRouter(prefix="/sites/{id}", tags=["Operation"])

_PLUS_READ_AS_SPACE = re.compile(r"(?<=:\d\d) (?=\d\d(:?\d\d)?$)")
_MOST_POINTS = 2000


@router.get(
    "/history",
    summary="Get past measurements, forecasts or set-points",
    response_model=responses.History,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}, **errors(404, 422)},
)
def get_history(
    at: SiteViewer,
    request: Request,
    points: Annotated[str, Query(description="Separated by commas; by default, all.")] = "",
    start: Annotated[str | None, Query(alias="from", description="ISO 8601; by default, the beginning.")] = None,
    end: Annotated[str | None, Query(alias="to", description="Included, unless `step_minutes` is given.")] = None,
    kind: Annotated[history.Kind, Query(description="`expected` is what each dispatch counted on.")] = "measurements",
    step_minutes: Annotated[int | None, Query(ge=1, le=527_040, description="Give means over such steps.")] = None,
    format: Annotated[Literal["json", "csv"] | None, Query(description="By default, as `Accept` says.")] = None,
) -> Response:
    """A point with no value at a time is null there."""
    from_s, to_s = _time_s(start, at.site, "from"), _time_s(end, at.site, "to")
    if from_s is not None and to_s is not None and to_s < from_s:
        raise InputError.at("to", "is before from")
    if from_s is None and step_minutes:
        from_s = day_span(at.service.stamp_s(at.row), at.site.zone)[0] % DAY_S
    query = history.HistoryQuery(kind, _names(points), from_s, to_s, step_minutes and step_minutes * 60)
    table = history.read_history(at.service, at.row, query)
    _refuse_unknown(at.site, table)
    times = [to_iso(time_s, at.site.zone) for time_s in table.times_s.tolist()]
    series = {point: to_list(column) for point, column in table.columns.items()}
    if format == "csv" or (format is None and request.headers.get("accept", "").startswith("text/csv")):
        text = table_csv(["time", *series], zip(times, *series.values(), strict=True))
        return Response(text, 200, {"Content-Disposition": f'attachment; filename="{kind}.csv"'}, "text/csv")
    return json_response(responses.History(times=times, step_minutes=step_minutes, series=series))


def _time_s(text: str | None, site: Site, place: str) -> int | None:
    """An offset's + reaches us as a space unless the client escaped it."""
    return parse_time(_PLUS_READ_AS_SPACE.sub("+", text), site.zone, place) if text else None


def _names(listed: str) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(filter(None, map(str.strip, listed.split(",")))))
    if len(names) > _MOST_POINTS or not "".join(names).isprintable():
        raise InputError.at("points", f"must be up to {_MOST_POINTS} names of points, separated by commas")
    return names


def _refuse_unknown(site: Site, table: history.HistoryTable) -> None:
    """A name that the site does not have is fine if there are values for it, as of an asset since removed."""
    known = site.points()
    unknown = [point for point, column in table.columns.items() if point not in known and np.isnan(column).all()]
    if unknown:
        raise InputError(Fault("points", unknown_point(point[:200], known)) for point in unknown[:5])
