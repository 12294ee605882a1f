"""The operator's page and the API reference: static files that use the public API and nothing else."""

from pathlib import Path

from fastapi import FastAPI
from starlette.responses import FileResponse, Response
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from app.web.files import DASHBOARD_DIR, SHARED_DIR, plotly_script

# Browsers must ask before they reuse a file, or an upgrade would leave them with modules of two versions.
REVALIDATE = {"Cache-Control": "no-cache"}


class _Files(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(REVALIDATE)
        if path.endswith(".js"):
            # The guess comes from the system's table, which on some Windows hosts says text/plain.
            response.headers["Content-Type"] = "text/javascript; charset=utf-8"
        return response


def _serve_file(api: FastAPI, route: str, file: Path, media_type: str, headers: dict[str, str]) -> None:
    @api.api_route(route, methods=["GET", "HEAD"], include_in_schema=False)
    async def serve() -> FileResponse:
        return FileResponse(file, media_type=media_type, headers=headers)


def mount(api: FastAPI) -> None:
    """Add `/`, `/docs` and their files. None needs a key: the pages hold no data of their own."""
    _serve_file(api, "/", DASHBOARD_DIR / "index.html", "text/html", REVALIDATE)
    _serve_file(api, "/docs", DASHBOARD_DIR / "reference" / "index.html", "text/html", REVALIDATE)
    _serve_file(api, "/assets/plotly.min.js", plotly_script(), "text/javascript", {"Cache-Control": "max-age=86400"})
    api.mount("/assets/shared", _Files(directory=SHARED_DIR))
    api.mount("/assets/dashboard", _Files(directory=DASHBOARD_DIR))
