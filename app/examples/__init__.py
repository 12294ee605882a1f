"""Sites and their series, one folder each. `commercial` and `mine` are made up, and the rest are from papers."""

from pathlib import Path

from app.model.errors import InputError

_FOLDER = Path(__file__).parent


def example_names() -> list[str]:
    return sorted(site.parent.name for site in _FOLDER.glob("*/site.yaml"))


def example_path(name: str, file: str = "site.yaml") -> Path:
    if name not in example_names():
        raise InputError.at("example", f"there is none named {name!r}; choose from {', '.join(example_names())}")
    return _FOLDER / name / file
