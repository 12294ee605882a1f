"""Where the browser code lies, and the way to put the shared part of it into one file."""

import posixpath
import re
from base64 import b64encode
from importlib.metadata import distribution
from pathlib import Path

SHARED_DIR = Path(__file__).parent / "shared"
DASHBOARD_DIR = Path(__file__).parent / "dashboard"
_RELATIVE_IMPORT = re.compile(r'(?<=\bfrom ")\.[^"]+(?=";)')


def plotly_script() -> Path:
    """plotly.js, as the plotly package ships it."""
    return Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))


def _module_url(name: str) -> str:
    """A module at a data URL has no folder, so its relative imports become names in the import map."""
    source = (SHARED_DIR / name).read_text(encoding="utf-8")
    folder = posixpath.dirname(name)
    source = _RELATIVE_IMPORT.sub(lambda found: posixpath.normpath(posixpath.join(folder, found[0])), source)
    return f"data:text/javascript;charset=utf-8;base64,{b64encode(source.encode()).decode()}"


def import_map() -> dict[str, dict[str, str]]:
    """An import map that holds every shared module in itself, under its path."""
    names = sorted(file.relative_to(SHARED_DIR).as_posix() for file in SHARED_DIR.rglob("*.js"))
    return {"imports": {name: _module_url(name) for name in names}}
