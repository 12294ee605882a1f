"""An upload's query options. They are parsed here because FastAPI would validate every one on each request."""

from typing import Any, TypeVar

from fastapi import Request

from app.api.requests import ForecastQuery, UploadQuery
from app.model.parsing import parse

Query = TypeVar("Query", bound=UploadQuery)

_REPEATED = ("missing", "good_quality")
_NO_OPTIONS = UploadQuery()


def _read(model: type[Query], request: Request) -> Query:
    given = request.query_params
    return parse(model, {name: given.getlist(name) if name in _REPEATED else given[name] for name in given})


async def upload_query(request: Request) -> UploadQuery:
    return _read(UploadQuery, request) if request.query_params else _NO_OPTIONS


async def forecast_query(request: Request) -> ForecastQuery:
    return _read(ForecastQuery, request)


def parameters_of(model: type[UploadQuery]) -> dict[str, Any]:
    """For a route's `openapi_extra`."""
    parameters = []
    for name, field in model.model_json_schema()["properties"].items():
        schema = field["anyOf"][0] if "anyOf" in field else field
        parameters.append({"name": name, "in": "query", "description": field.get("description", ""), "schema": schema})
    return {"parameters": parameters}
