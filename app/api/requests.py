"""Request models: bodies, and the query options of an upload."""

from typing import Annotated, Any, Literal, Self

from fastapi import Depends, Request
from pydantic import Field, WithJsonSchema

from app.model.base import Id, Number, Part, Positive, Text
from app.model.files import ReadOptions
from app.model.parsing import parse
from app.model.setpoints import DeviceAlarm
from app.model.settings import Mode
from app.studies.run import KINDS

TIME_SCHEMA = {"type": "string", "examples": ["2026-06-01T12:00:00+02:00"]}
Time = Annotated[Text, WithJsonSchema(TIME_SCHEMA)]
"""ISO 8601. One with no offset is in the site's time zone."""
_REPEATED = ("missing", "good_quality")


class UploadQuery(ReadOptions):
    name: Text | None = None
    """The file's name, for messages and for the site's `files.named`."""
    dry_run: bool = False
    """Say how it is read, and store nothing."""

    def read_options(self) -> ReadOptions | None:
        return self if self.model_fields_set else None

    @classmethod
    async def read(cls, request: Request) -> Self:
        """The query is parsed here because FastAPI would validate every option on each request."""
        given = request.query_params
        return parse(cls, {name: given.getlist(name) if name in _REPEATED else given[name] for name in given})

    @classmethod
    def parameters(cls) -> dict[str, Any]:
        """For a route's `openapi_extra`."""
        listed = []
        for name, field in cls.model_json_schema()["properties"].items():
            schema = field["anyOf"][0] if "anyOf" in field else field
            listed.append({"name": name, "in": "query", "description": field.get("description", ""), "schema": schema})
        return {"parameters": listed}


class ForecastQuery(UploadQuery):
    issued_at: Time | None = None
    """When a file's forecast was issued; by default, the site's time now."""


ForecastOptions = Annotated[ForecastQuery, Depends(ForecastQuery.read)]


class ForecastIn(Part):
    """Read by the same code as a file, so the series' keys may be the site's tags."""

    start: Time
    step_minutes: Positive
    series: dict[str, list[Number | None]]
    issued_at: Time | None = None


class MeasurementIn(Part):
    time: Time
    values: dict[str, Number]
    """By point, or by the site's tags."""


class ClockIn(Part):
    time: Time


class DeviceAlarmsIn(Part):
    assets: list[Id] = Field(max_length=10_000)
    """Those that the caller speaks for. A name that the site does not have is passed over."""
    alarms: list[DeviceAlarm] = Field(max_length=10_000)
    """All that hold now for those assets."""


class ModeIn(Part):
    mode: Mode
    confirm: Text | None = None
    """To go live: the site's id."""


class OverrideIn(Part):
    asset: Id
    """A generator or a battery."""
    mode: Literal["on", "off", "power"]
    kw: Number | None = None
    """With the mode `power`."""
    until: Time


class TaskIn(Part):
    asset: Id
    """A deferrable load."""
    energy_kwh: Positive
    start: Time | None = Field(default=None, alias="from")
    """By default, and at the earliest, the site's time."""
    until: Time


class StudyIn(Part):
    kind: Annotated[Text, WithJsonSchema({"type": "string", "enum": list(KINDS)})]
    options: dict[str, Any] | str | None = None
    """The study's options, or the text of an options file."""
    series: dict[str, Any] | str | None = None
    """`start`, `step_minutes` and `series` as in a forecast, or a CSV file's text.

    By default it is the stored forecast, or for a replay (`savings`, or `tradeoff` with `replay`) the stored history.
    """
    forecast: dict[str, Any] | str | None = None
    """For a `series` that is replayed: what the controller is told to expect, in the same form."""
    start: Time | None = Field(default=None, alias="from")
    hours: float | None = Field(default=None, gt=0, le=24 * 366)
