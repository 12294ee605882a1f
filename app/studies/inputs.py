"""What a study is given of its files, the same from a command and from a request."""

from collections.abc import Mapping

from app.formats.series.excerpts import ReadSeries, read_excerpt
from app.formats.series.loading import LoadedSeries
from app.model.errors import InputError
from app.model.site import Site
from app.studies.history import exported_history


def is_replay(kind: str, options: object) -> bool:
    """Whether the study runs the controller on the plant. The options need not have been checked."""
    replay = options.get("replay") if isinstance(options, Mapping) else getattr(options, "replay", None)
    return kind == "savings" or (kind == "tradeoff" and replay is True)


def study_series(
    kind: str,
    options: object,
    site: Site,
    read: ReadSeries | None,
    read_forecast: ReadSeries | None,
    start: str | None,
    hours: float | None,
) -> LoadedSeries | None:
    if read_forecast and not (read and is_replay(kind, options)):
        raise InputError.at("forecast", "is only for a series that is replayed: savings, or tradeoff with replay: true")
    if read is None:
        return None
    if not is_replay(kind, options):
        return read(start=start, hours=hours)
    told = read_forecast(allow_gaps=True) if read_forecast else None
    if kind == "savings":  # its history carries its own warnings
        export = read(start=start, hours=hours, allow_gaps=True, whole=True)
        return LoadedSeries(exported_history(site, export, start, hours, told))
    return read_excerpt(read, start, hours, told)
