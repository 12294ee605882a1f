"""Sites and their revisions."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from fastapi.responses import JSONResponse

from app.api import requests, responses
from app.api.access import Admin, SiteAdmin, SiteId, SiteViewer, Viewer
from app.api.bodies import FILE_CONTENT, Body, json_response, reference, takes
from app.api.problems import errors
from app.api.status_responses import SiteOverview
from app.formats.documents.sites import dump_site, read_site
from app.model.errors import InputError
from app.model.site import Site
from app.service.sites import configuring
from app.service.sites.status import read_fleet
from app.store.queries import sites

router = APIRouter(prefix="/sites", tags=["Sites"])

_YAML = {"application/yaml": {"schema": reference(Site)}}


@router.get("", summary="List the sites, with their state")
def list_sites(caller: Viewer) -> list[SiteOverview]:
    """Only those that the key is bound to."""
    return [SiteOverview.in_brief(overview) for overview in read_fleet(caller.service, caller.key.covers)]


@router.put(
    "/{id}",
    summary="Add or change a site",
    response_model=responses.SiteSaved,
    responses={201: {"model": responses.SiteSaved, "description": "The site is new."}, **errors(404, 409, 413, 422)},
    openapi_extra=takes(reference(Site), {**_YAML, "multipart/form-data": FILE_CONTENT["multipart/form-data"]}),
)
def put_site(
    caller: Admin,
    site_id: SiteId,
    body: Body,
    name: Annotated[str | None, Query(description="The file's name, for messages.")] = None,
    dry_run: Annotated[bool, Query(description="Check it, and store nothing.")] = False,
) -> Response:
    """As JSON or YAML; `id` may be left out. A change is kept as a revision, and is planned for before the answer.

    The file of a site that is in shadow must give `control.mode`, so that none goes live by oversight.
    """
    caller.must_cover(site_id)
    site = read_site(body.data, body.name, defaults={"id": site_id})
    if site.id != site_id:
        raise InputError.at("id", f"is {site.id!r}, but the address says {site_id[:80]!r}")
    saved = configuring.save_site(caller.service, site, caller.key.name, dry_run)
    document = responses.SiteSaved(id=site.id, revision=saved.revision, changed=saved.changed, site=site.document())
    return json_response(document, 201 if saved.created else 200)


@router.post(
    "/{id}/mode",
    summary="Go live, or into shadow",
    responses=errors(404, 409, 413, 422),
    openapi_extra=takes(reference(requests.ModeIn)),
)
def post_mode(at: SiteAdmin, body: Body) -> responses.SiteSaved:
    """The change is kept as a revision and logged, and the site is dispatched before the answer."""
    asked = body.parsed(requests.ModeIn)
    if asked.mode == "live" and asked.confirm != at.site.id:
        raise InputError.at(
            "confirm", f"must be the site's id, {at.site.id!r}, since going live gives its plant orders"
        )
    site, saved = configuring.set_mode(at.service, at.row, asked.mode, at.actor)
    return responses.SiteSaved(id=site.id, revision=saved.revision, changed=saved.changed, site=site.document())


@router.get(
    "/{id}",
    summary="Get a site",
    responses={200: {"content": {"application/json": {"schema": reference(Site)}, **_YAML}}, **errors(404, 422)},
)
def get_site(
    at: SiteViewer,
    revision: Annotated[int | None, Query(ge=1, description="By default, the latest.")] = None,
    format: Literal["json", "yaml"] = "json",
    defaults: Annotated[bool, Query(description="Fill in every default, in JSON.")] = False,
) -> Response:
    site = configuring.load_revision(at.service, at.row, revision)
    if format == "yaml":
        return Response(dump_site(site), media_type="application/yaml")
    return JSONResponse(site.model_dump(mode="json", by_alias=True) if defaults else site.document())


@router.delete("/{id}", summary="Delete a site and all its data", status_code=204, responses=errors(404))
def delete_site(at: SiteAdmin) -> None:
    configuring.delete_site(at.service, at.row, at.actor)


@router.get("/{id}/revisions", summary="List a site's revisions, newest first", responses=errors(404))
def list_revisions(at: SiteViewer) -> list[responses.Revision]:
    with at.service.database.read() as connection:
        return [responses.Revision.of(at.site.zone, row) for row in sites.list_revisions(connection, at.row.key)]
