"""The OpenAPI document, and the JSON Schema of a site."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic.json_schema import models_json_schema

from app.api import requests
from app.api.problems import ProblemDocument
from app.model.site import Site
from app.service.keyring import KeyOrder

_PARSED_BY_ROUTES = (
    *(Site, ProblemDocument, KeyOrder),
    *(requests.ForecastIn, requests.MeasurementIn, requests.ClockIn, requests.OverrideIn, requests.StudyIn),
    *(requests.DeviceAlarmsIn, requests.TaskIn, requests.ModeIn),
)


def _allow_bare_tags(definitions: dict[str, Any]) -> None:
    """A tag may be just its point's name, which pydantic cannot see in a validator."""
    definitions["Tag"] = {"anyOf": [{"type": "string"}, definitions["Tag"]]}


def site_schema() -> dict[str, Any]:
    schema = Site.model_json_schema()
    _allow_bare_tags(schema["$defs"])
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def openapi_document(api: FastAPI) -> dict[str, Any]:
    document = get_openapi(title=api.title, version=api.version, description=api.description, routes=api.routes)
    wanted: list[Any] = [(model, "validation") for model in _PARSED_BY_ROUTES]
    definitions = models_json_schema(wanted, ref_template="#/components/schemas/{model}")[1]["$defs"]
    _allow_bare_tags(definitions)
    schemas = document["components"]["schemas"] | definitions
    # FastAPI lists its own 422 on any route with a parameter. Ours are problem documents, declared where they occur.
    for operation in (operation for path in document["paths"].values() for operation in path.values()):
        if "application/json" in operation["responses"].get("422", {}).get("content", {}):
            del operation["responses"]["422"]
    unused = ("HTTPValidationError", "ValidationError")
    document["components"]["schemas"] = {name: schemas[name] for name in sorted(schemas) if name not in unused}
    return document
