"""A rate as the database's API gives it, in versions 3 to 8."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

from pydantic import ConfigDict, Field, model_validator

from app.formats.documents.document import open_document
from app.formats.limits import refuse
from app.formats.text import listed, shown
from app.model.base import Conflicts, NonNegative, Number, Part
from app.model.errors import FieldPath, InputError
from app.model.parsing import parse
from app.model.tariffs.demand_charges import MAX_TIERS

NO_LIMIT = 1e12
"""The database writes 1e38 for none."""
_MOST_PERIODS = 50

_Place = Annotated[int, Field(ge=0)]
_Monthly = Field(min_length=12, max_length=12)
Timetable = Annotated[tuple[Annotated[tuple[_Place, ...], Field(min_length=24, max_length=24)], ...], _Monthly]
"""The period of each hour, by month."""


class _RatePart(Part):
    """Unknown fields are kept, to be listed."""

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, given: object) -> object:
        return {name: x for name, x in given.items() if x not in (None, "", [])} if isinstance(given, dict) else given


class RateTier(_RatePart):
    rate: Number = 0
    adj: Number = 0
    sell: Number | None = None
    max: float = Field(default=0, ge=0, allow_inf_nan=True)
    unit: str = ""

    @property
    def price(self) -> float:
        return round(self.rate + self.adj, 10)

    @property
    def has_limit(self) -> bool:
        return 0 < self.max < NO_LIMIT


Structure = Annotated[
    tuple[Annotated[tuple[RateTier, ...], Field(max_length=MAX_TIERS)], ...], Field(max_length=_MOST_PERIODS)
]
"""The tiers of each period."""


class Rate(_RatePart):
    name: str = ""
    utility: str = ""
    energyratestructure: Structure = ()
    energyweekdayschedule: Timetable | None = None
    energyweekendschedule: Timetable | None = None
    fueladjustmentsmonthly: Annotated[tuple[Number | None, ...], _Monthly] = (0,) * 12
    flatdemandstructure: Structure = ()
    flatdemandmonths: Annotated[tuple[_Place, ...], _Monthly] | None = None
    flatdemandunit: str = ""
    demandratestructure: Structure = ()
    demandweekdayschedule: Timetable | None = None
    demandweekendschedule: Timetable | None = None
    demandrateunit: str = ""
    demandunits: str = ""
    demandwindow: NonNegative = 0
    lookbackpercent: NonNegative = 0
    lookbackrange: _Place = 0
    lookbackmonths: Annotated[tuple[bool, ...], _Monthly] = (False,) * 12
    demandratchetpercentage: Annotated[tuple[NonNegative | None, ...], _Monthly] = (0,) * 12
    fixedchargefirstmeter: Number | None = None
    fixedchargeunits: str = "$/month"
    fixedmonthlycharge: Number | None = None
    dgrules: str = ""
    usenetmetering: bool = False

    def conflicts(self) -> Conflicts:
        for structure, schedules in (
            ("energyratestructure", ("energyweekdayschedule", "energyweekendschedule")),
            ("demandratestructure", ("demandweekdayschedule", "demandweekendschedule")),
            ("flatdemandstructure", ("flatdemandmonths",)),
        ):
            count = len(getattr(self, structure))
            for schedule in schedules if count else ():
                if (places := getattr(self, schedule)) is None and count > 1:
                    yield (schedule,), f"is required, since {structure} has {count} periods"
                for path, place in _places(places or (), (schedule,)):
                    if place >= count:
                        yield path, f"names period {place}, but those of {structure} are 0 to {count - 1}"
                        break


def _places(nested: tuple[Any, ...], path: FieldPath) -> Iterator[tuple[FieldPath, int]]:
    for index, each in enumerate(nested):
        yield from _places(each, (*path, index)) if isinstance(each, tuple) else [((*path, index), each)]


class _Found(NamedTuple):
    path: FieldPath
    fields: Any


def read_rate(data: bytes, name: str, label: str | None = None) -> Rate:
    """A bare rate, or one of the `items` that the API wraps rates in. `label` chooses among several."""
    document = open_document(data, name)
    refuse(document.faults)
    path, fields = _chosen(document.value, name, label)
    try:
        rate = parse(Rate, fields)
    except InputError as error:
        refuse(document.located(replace(fault, path=(*path, *fault.path)) for fault in error.faults))
        raise
    charges = (rate.fixedchargefirstmeter, rate.fixedmonthlycharge)
    if not (rate.energyratestructure or rate.flatdemandstructure or rate.demandratestructure or any(charges)):
        cause = "has no energyratestructure and no other charge; ask the URDB API for the rate with detail=full"
        raise InputError.at(name, cause)
    return rate


def _chosen(value: object, name: str, label: str | None) -> _Found:
    path: FieldPath = ()
    if isinstance(value, dict) and "error" in value:
        raise InputError.at(name, f"holds no rate, but an error of the URDB API: {shown(value['error'])}")
    if isinstance(value, dict) and "items" in value:
        path, value = ("items",), value["items"]
    found = [_Found((*path, i), x) for i, x in enumerate(value)] if isinstance(value, list) else [_Found(path, value)]
    if not (found and all(isinstance(each.fields, dict) for each in found)):
        raise InputError.at(name, "holds no URDB rate, which is a JSON object with fields such as energyratestructure")
    chosen = [each for each in found if label in (None, each.fields.get("label"))]
    if len(chosen) != 1:
        rates = listed([f"{shown(x.get('label'))} ({shown(x.get('name', ''))})" for _, x in found])
        count = f"{len(chosen)} rates" + ("" if label is None else f" with the label {shown(label)}")
        raise InputError.at(name, f"holds {count}; choose one with --label: {rates}")
    return chosen[0]
