"""Every route with every kind of key. A new route is held to the strictest rule until it is listed here."""

import pytest
from sqlalchemy import select

from app.store import tables
from tests.faults.routes import SITE, Furnished, Route, every_route
from tests.service.api.test_keys import bearer, new_key
from tests.service.rig import Rig, ok, refused

ROLES = ("viewer", "plant", "operator", "admin")
OPEN = {"/", "/docs", "/openapi.json", "/healthz", "/readyz", "/metrics"}
FOR_UNBOUND_ADMINS = {"/v1/keys", "/v1/keys/{name}", "/v1/events"}
FOR_ANY_KEY = {Route("GET", "/v1/me"), Route("GET", "/v1/sites")}
WRITERS = {
    **dict.fromkeys((f"{SITE}/measurements", f"{SITE}/forecasts", f"{SITE}/clock"), "plant"),
    **dict.fromkeys((f"{SITE}/overrides", f"{SITE}/overrides/{{override_id}}", f"{SITE}/schedule"), "operator"),
    **dict.fromkeys((f"{SITE}/alarms/{{alarm_id}}/acknowledge", f"{SITE}/studies", "/v1/jobs/{id}"), "operator"),
    **dict.fromkeys((f"{SITE}/tasks", f"{SITE}/tasks/{{task_id}}"), "operator"),
    f"{SITE}/device-alarms": "plant",
    f"{SITE}/learned": "operator",
}

ROUTES = every_route()
GUARDED = [route for route in ROUTES if route.path not in OPEN and not route.path.startswith("/assets/")]


def may(role, reach, route):
    if route.path in FOR_UNBOUND_ADMINS:
        return (role, reach) == ("admin", "all")
    least = "viewer" if route.method == "GET" else WRITERS.get(route.path, "admin")
    return ROLES.index(role) >= ROLES.index(least) and (reach != "other" or route in FOR_ANY_KEY)


@pytest.fixture(scope="module")
def client(start, tmp_path_factory):
    with start(f"sqlite:///{tmp_path_factory.mktemp('access')}/ems.db", max_failed_sign_ins=1000) as running:
        yield running


def everything_stored(client):
    with client.service.database.read() as connection:
        found = {table.name: connection.execute(select(table)).all() for table in tables.metadata.sorted_tables}
    return found | {"jobs": [job.id for job in found["jobs"]]}  # those of earlier tests go on meanwhile


def test_the_walk_covers_all_that_is_published_and_no_open_route_writes(client):
    paths = ok(client.get("/openapi.json"))["paths"]
    assert {Route(method.upper(), path) for path in paths for method in paths[path]} <= set(ROUTES)
    assert {route.method for route in ROUTES if route not in GUARDED} == {"GET", "HEAD"}


def test_without_a_key_in_force_only_the_open_routes_answer_and_they_name_no_site(client):
    site = Furnished(client)
    name, revoked = new_key(client, "admin")
    ok(client.delete(f"/v1/keys/{name}"), 204)
    stored = everything_stored(client)
    for headers in ({}, bearer("unknown"), revoked):
        for route in GUARDED:
            answer = site.call(route, headers)
            assert (answer.status_code, answer.headers.get("WWW-Authenticate")) == (401, "Bearer"), route
    assert everything_stored(client) == stored
    for path in OPEN:
        assert site.id not in site.call(Route("GET", path), {}).raise_for_status().text


@pytest.mark.parametrize("reach", ["all", "own", "other"])
@pytest.mark.parametrize("role", ROLES)
@pytest.mark.slow
def test_a_key_does_all_that_its_role_and_sites_allow_and_nothing_else(client, role, reach):
    site = Furnished(client)
    _, headers = new_key(client, role, {"all": None, "own": [site.id], "other": [Rig(client).id]}[reach])

    stored = everything_stored(client)
    for route in (route for route in GUARDED if not may(role, reach, route)):
        answer = site.call(route, headers)
        assert answer.status_code == 403, route
        assert site.id not in refused(answer, 403)
    assert everything_stored(client) == stored

    deletions_last = sorted(GUARDED, key=lambda route: (route.method == "DELETE", route.path == SITE))
    for route in (route for route in deletions_last if may(role, reach, route)):
        answer = site.call(route, headers)
        assert answer.is_success, (route, answer.text)
        assert reach != "other" or site.id not in answer.text
        if "Location" in answer.headers:
            ok(client.delete(answer.headers["Location"]))
