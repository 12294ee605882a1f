"""The fields of a rate that may bear on money, and that a tariff has no place for."""

from collections.abc import Iterator

from app.formats.documents.urdb.rate import Rate
from app.formats.text import shown

# They name the rate, say who may take it, or give the unit of a field that is listed.
_DESCRIPTIVE = """
    label uri approved is_default startdate enddate supersedes supercedes sector servicetype description source
    sourceparent eiaid eia country revisions latest_update peakkwcapacitymin peakkwcapacitymax peakkwcapacityhistory
    peakkwhusagemin peakkwhusagemax peakkwhusagehistory voltageminimum voltagemaximum voltagecategory phasewiring
    minchargeunits coincidentrateunit coincidentrateschedule energytoulabels
"""
_LEFT_OUT = {
    "a minimum charge": "mincharge minmonthlycharge annualmincharge",
    "a charge on coincident demand": "coincidentratestructure",
    "a charge on reactive power": "demandreactivepowercharge",
    "the fixed charge for each further meter": "fixedchargeeaaddl",
    "its remark": "energyattrs demandattrs fixedattrs energycomments demandcomments basicinformationcomments",
}
_EXPORT_RULES = {
    "net billing instantaneous": "",
    "net billing hourly": "netting over each hour is left out, so import and export are each billed as they pass",
    "net metering": "net metering is left out, so export earns only the rate's sell prices, if it has any",
}


def omissions(rate: Rate) -> Iterator[str]:
    kinds = {field: kind for kind, fields in _LEFT_OUT.items() for field in fields.split()}
    for field, value in (rate.model_extra or {}).items():
        if field in kinds and _says_something(value):
            yield f"{field}: {kinds[field]} is left out: {shown(value)}."
        elif field not in _DESCRIPTIVE.split() and _says_something(value):
            yield f"The unknown field {shown(field)} is left out: {shown(value)}."
    for structure in ("energyratestructure", "flatdemandstructure", "demandratestructure"):
        for place, tiers in enumerate(getattr(rate, structure)):
            for tier in tiers:
                if structure == "energyratestructure" and not {"rate", "adj"} & tier.model_fields_set:
                    yield f"{structure}[{place}]: a tier has no rate, and is priced at 0."
                unread = tier.model_extra | ({} if structure == "energyratestructure" else {"sell": tier.sell})
                for field in (field for field, value in unread.items() if _says_something(value)):
                    yield f"{structure}[{place}]: a tier's field {shown(field)} is left out."
    if rate.usenetmetering:
        yield f"usenetmetering: {_EXPORT_RULES['net metering']}."
    otherwise = f"{shown(rate.dgrules)} is left out, so the bill goes by what passes the tie"
    if rate.dgrules and (cause := _EXPORT_RULES.get(rate.dgrules.strip().lower(), otherwise)):
        yield f"dgrules: {cause}."


def _says_something(value: object) -> bool:
    return any(map(_says_something, value)) if isinstance(value, list) else bool(value)
