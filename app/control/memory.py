"""What control knows of a site's past. It is made from measurements alone, and is stored with each decision."""

from app.model.setpoints import Record


class Reading(Record):
    time_s: int
    value: float


class Memory(Record):
    time_s: int | None = None
    latest: dict[str, Reading] = {}
    """Each point's newest reading. Only readings after it are new."""
