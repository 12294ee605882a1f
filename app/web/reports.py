"""Reports: one HTML file that holds a result, and the dashboard's own charts to draw it with."""

import json
from collections.abc import Mapping
from html import escape

from app.model.site import Site
from app.web.files import SHARED_DIR, import_map, plotly_script

# The page may run what it holds and reach nothing.
POLICY = "default-src 'none'; script-src 'unsafe-inline' data:; style-src 'unsafe-inline'; img-src data: blob:"

_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta http-equiv="x-dns-prefetch-control" content="off">
<title>{title}: {site_name}</title>
<link rel="icon" href="data:,">
<style>{style}</style>
</head>
<body>
<main class="page stack">
<header><p class="eyebrow">{title}</p><h1>{site_name}</h1></header>
<noscript>This report needs JavaScript to show its figures and charts.</noscript>
<div id="report" class="stack"></div>
</main>
<script type="application/json" id="content">{content}</script>
<script type="importmap">{modules}</script>
<script>{plotly}</script>
<script type="module">import "report/main.js";</script>
</body>
</html>
"""


def _script_json(value: object) -> str:
    """JSON in which no text can end its script element or open a comment."""
    return json.dumps(value, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")


def report_page(kind: str, site: Site, document: Mapping[str, object]) -> str:
    """`kind` is `plan`, `simulation` or a study's, and `document` what its `--json` prints. Write it as UTF-8."""
    title = kind.capitalize() if kind in ("plan", "simulation", "savings") else f"Study ({kind})"
    return _PAGE.format(
        policy=POLICY,
        title=escape(title),
        site_name=escape(site.name or site.id),
        style=(SHARED_DIR / "theme.css").read_text(encoding="utf-8"),
        content=_script_json({"kind": kind, "site": site.document(), "result": document}),
        modules=_script_json(import_map()),
        plotly=plotly_script().read_text(encoding="utf-8"),
    )
