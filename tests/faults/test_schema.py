"""Schemathesis makes requests, valid and not, from the document that the running service publishes."""

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode, checks

from tests.faults.routes import Furnished, every_route
from tests.service.rig import STEP_S, iso

pytestmark = pytest.mark.slow

EXAMPLES = 40
CHECKS = [
    checks.not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]
PUBLISHED = [route for route in every_route() if route.path.startswith(("/v1", "/healthz", "/readyz", "/metrics"))]
# With random text in these a request is not HTTP, and the server refuses it before any route sees it.
_FRAMING_HEADERS = ("content-length", "transfer-encoding")
_TIME_FIELDS = ("time", "start", "until", "issued_at", "from", "to")


@pytest.fixture(scope="module")
def client(start, new_database):
    with start(new_database(), max_failed_sign_ins=10_000) as running:
        yield running


@pytest.fixture(scope="module")
def schema(client):
    return schemathesis.openapi.from_url(str(client.base_url.join("/openapi.json")))


def made_plausible(value, site):
    """Random text is never a time or a point's name, so as it is, a request gets no further than the first check."""
    if isinstance(value, list):
        return [made_plausible(item, site) for item in value]
    if not isinstance(value, dict):
        return value
    known = dict.fromkeys(_TIME_FIELDS, iso(site.time_s + STEP_S)) | {"asset": "battery", "id": site.id}
    known |= {"step_minutes": 5} | ({"asset": "pump"} if "energy_kwh" in value else {})
    good = {"values": {"town.kw": 1}, "series": {"town.demand_kw": [1]}}
    changed = value | {name: known[name] for name in value.keys() & known.keys()}
    for name in value.keys() & {"values", "series"}:
        if isinstance(value[name], dict):
            changed[name] = dict(zip(site.readings, value[name].values(), strict=False)) or good[name]
    return changed


@pytest.mark.parametrize("route", PUBLISHED, ids=str)
def test_no_request_brings_a_server_error_or_an_answer_that_breaks_the_schema(client, schema, route):
    site, operation = Furnished(client), schema[route.path][route.method]
    headers = {"Authorization": client.headers["Authorization"]}

    @settings(max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=list(HealthCheck), database=None)
    @given(st.one_of(operation.as_strategy(mode) for mode in GenerationMode), st.integers(0, 4))
    def fuzz(case, wildness):
        if wildness < 4:
            case.path_parameters = site.parameters(route)
        if wildness < 3:
            case.body, case.query = made_plausible(case.body, site), made_plausible(case.query, site)
        if wildness < 3 and case.method == "PUT" and isinstance(case.body, dict):
            case.body = site.document | case.body | {"clock": "simulated"}
        if wildness < 2 and case.method == "POST":
            case.query = {}
        for name in [name for name in case.headers or () if name.lower() in _FRAMING_HEADERS]:
            del case.headers[name]
        case.call_and_validate(headers=headers, checks=CHECKS, timeout=120)

    sound = {"body": body, "media_type": "application/json"} if (body := site.body(route)) else {}
    case = operation.Case(path_parameters=site.parameters(route), **sound)
    assert case.call_and_validate(headers=headers, checks=CHECKS, timeout=120).status_code < 300
    fuzz()
    for job in client.get(f"{site.path}/jobs").json() if route.path.endswith("/studies") else ():
        client.delete(f"/v1/jobs/{job['id']}")
