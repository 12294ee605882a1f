"""Templates: a kind of device's map, with roles such as `generator` where a site's asset ids will go."""

from pathlib import Path
from typing import Any

from pydantic import Field

from app.model.base import Id, Part, Text
from app.model.errors import InputError
from app.model.points import SITE, Points, asset_of, quantity_of

_FOLDER = Path(__file__).parents[1] / "templates"


class Template(Part):
    about: Text | None = None
    unit: Any = None
    """The Modbus unit, where the device's entry gives none."""
    read: dict[str, Any] = Field(default_factory=dict)
    write: dict[str, Any] = Field(default_factory=dict)

    @property
    def roles(self) -> list[str]:
        return list(dict.fromkeys(asset_of(name) for name in (*self.read, *self.write)))


class TemplateUse(Part):
    template: Text
    """The name of one that is shipped, or a file."""
    assets: dict[str, Id] = Field(min_length=1)
    """The asset in each role. The points of a role that is not given are left out."""

    def point_for(self, name: str) -> str | None:
        asset_id = {SITE.asset_id: SITE.asset_id, **self.assets}.get(asset_of(name))
        return None if asset_id is None else Points.of(asset_id).named(quantity_of(name))


def shipped_templates() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.yaml"))}


def template_path(name: str, beside: Path) -> Path:
    shipped = shipped_templates()
    if name in shipped:
        return shipped[name]
    if not Path(name).suffix:
        raise InputError.at("", f"there is no template {name!r}; give a file, or one of: {', '.join(shipped)}")
    return beside / name
