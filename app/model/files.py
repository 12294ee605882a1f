"""Options that settle what a user's file leaves open."""

from fnmatch import fnmatch
from pathlib import PurePath
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field

from app.model.base import NonNegative, Part, Text
from app.model.times import EARLIEST_YEAR, LATEST_YEAR


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name[:60]!r} is not a time zone; use a name such as Europe/Berlin") from None
    return name


def _known_encoding(name: str) -> str:
    try:
        b"    ".decode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not an encoding; use a name such as utf-8 or cp1252") from None
    return name


ZoneName = Annotated[str, AfterValidator(_known_zone)]


class ReadOptions(Part):
    """Whatever is left out is worked out from the file."""

    timezone: ZoneName | None = None
    """The zone of times that have no offset, where that is not the site's."""
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: Annotated[Text, AfterValidator(_known_encoding)] | None = None
    stamps: Literal["start", "middle", "end"] | None = None
    """Which part of its step a row's time marks."""
    sheet: Text | None = None
    time_column: Text | None = None
    value_column: Text | None = None
    """The heading, or the number from 1, of the column of values: in a long table, or among columns of one name."""
    year: int | None = Field(default=None, gt=EARLIEST_YEAR, lt=LATEST_YEAR)
    """The year onto which a typical year, or a file with no year, is laid."""
    row_minutes: float | None = Field(default=None, ge=1 / 60, le=44_640)
    """How long one row lasts."""
    max_gap_minutes: NonNegative | None = None
    """The longest gap that is filled."""
    missing: tuple[Text, ...] = Field(default=(), max_length=20)
    """Further cells that mean "no value", such as -9999 or NaN."""
    good_quality: tuple[Text, ...] = Field(default=(), max_length=20)
    """The marks of a good value in a quality column."""

    def overlaid(self, other: "ReadOptions | None") -> "ReadOptions":
        """These options, with those that `other` gives on top."""
        if other is None or not other.model_fields_set:
            return self
        given = {
            field: value
            for options in (self, other)
            for field in ReadOptions.model_fields
            if (value := getattr(options, field, None)) not in (None, ())
        }
        return ReadOptions.model_construct(None, **given)


class Files(ReadOptions):
    """How all of a site's files are read."""

    named: dict[Text, ReadOptions] = Field(default_factory=dict, max_length=100)
    """Options for the files whose names match a pattern, such as `prices*.csv`."""

    def options_for(self, name: str, given: ReadOptions | None = None) -> ReadOptions:
        options: ReadOptions = self
        for pattern, special in self.named.items():
            if fnmatch(PurePath(name).name.lower(), pattern.lower()):
                options = options.overlaid(special)
        return options.overlaid(given)
