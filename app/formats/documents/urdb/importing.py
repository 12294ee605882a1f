"""From a rate's file to the `grid` block of a site, and to its YAML."""

from typing import NamedTuple

from app.formats.documents.sites import dump_yaml
from app.formats.documents.urdb.demand import demand_charges
from app.formats.documents.urdb.energy import energy_part
from app.formats.documents.urdb.omissions import omissions
from app.formats.documents.urdb.rate import Rate, read_rate
from app.formats.documents.urdb.timetables import Entry
from app.formats.limits import refuse
from app.formats.text import shown
from app.model.assets.grid import Grid
from app.model.errors import Fault, InputError
from app.model.parsing import parse

_FIXED_UNITS = {"$/day": ("fixed_per_day", 1), "$/month": ("fixed_per_month", 1), "$/year": ("fixed_per_month", 12)}


class ImportedRate(NamedTuple):
    title: str
    tariff: Entry
    notes: list[str]
    """What was assumed or left out."""

    def document(self, site: Entry) -> Entry:
        """The block, after any other fields of a site."""
        return site | {"grid": {"tariff": self.tariff}}

    def yaml(self, site: Entry) -> str:
        """The notes are comments, so that they stay with the file."""
        comments = [f"From the URDB rate {self.title}.".replace(" .", "."), *self.notes]
        return "".join(f"# {comment}\n" for comment in comments) + dump_yaml(self.document(site), short_rows=True)


def import_rate(data: bytes, name: str, label: str | None = None) -> ImportedRate:
    """Raises InputError."""
    rate, notes = read_rate(data, name, label), list[str]()
    energy = energy_part(rate, notes)
    charges = demand_charges(rate, energy.slots, notes)
    tariff = energy.fields | ({"demand_charges": charges} if charges else {}) | _fixed(rate, notes)
    try:
        parse(Grid, {"tariff": tariff})
    except InputError as error:
        refuse([Fault(f"{name}: {fault.place}", fault.cause) for fault in error.faults])
    title = " of ".join(shown(each) for each in (rate.name, rate.utility) if each)
    return ImportedRate(title, tariff, list(dict.fromkeys([*notes, *omissions(rate)])))


def _fixed(rate: Rate, notes: list[str]) -> Entry:
    field, amount, unit = "fixedchargefirstmeter", rate.fixedchargefirstmeter, rate.fixedchargeunits
    if not amount:
        field, amount, unit = "fixedmonthlycharge", rate.fixedmonthlycharge, "$/month"
    elif rate.fixedmonthlycharge and (rate.fixedmonthlycharge, "$/month") != (amount, unit):
        notes.append(f"fixedmonthlycharge: {rate.fixedmonthlycharge:g} is left out, in favour of the newer {field}.")
    if not amount:
        return {}
    if amount < 0 or (known := _FIXED_UNITS.get(unit.replace(" ", "").lower())) is None:
        notes.append(f"{field}: a fixed charge of {amount:g} in {shown(unit)} is left out.")
        return {}
    return {known[0]: round(amount / known[1], 10)}
