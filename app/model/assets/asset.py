"""What every asset has. Code that treats all kinds alike goes by this alone."""

from functools import cached_property

from app.model.base import Id, Part, Text
from app.model.points import AssetPoints


class Asset(Part):
    id: Id
    name: Text | None = None
    bus: Id | None = None
    """Where it connects. Needed only on a site with a network."""

    @cached_property
    def points(self) -> AssetPoints:
        return AssetPoints.of(self.id)

    @property
    def rating_kw(self) -> float:
        raise NotImplementedError

    def hourly_cost(self, kw: float) -> float:
        """What an hour at this power costs, without starts, wear or shedding."""
        return 0.0
