"""Values that are possible, but more likely mean something else. They are taken, with a warning."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from app.formats.clock.zones import facts_in
from app.formats.series.channels import Channel
from app.formats.text import setting
from app.formats.values.measurement_units import UnitError, conversion
from app.model.points import PRICES, quantity_of

# Not where a number follows, as in "Capacity (MW): 5".
_MENTIONED_UNIT = re.compile(r"(?:\b(?:in|en) |[\[(])([^\s,;:()\[\]]++)(?![\])]?[\s:=,;]*[-+]?[\d.,]+\s*$)")
_DEAR_PER_KWH = 10
_LARGE_CURRENCIES = ("EUR", "USD", "GBP", "CHF", "AUD", "CAD", "NZD", "€", "$", "£")


def input_warnings(channel: Channel, currency: str) -> Iterator[str]:
    mapping, values = channel.mapping, channel.values[~np.isnan(channel.values)]
    if mapping.warning:
        yield mapping.warning
    if not len(values):
        return
    if mapping.unit.dimension == "share" and mapping.unit.factor < 1 and 0 < values.max() <= 0.01:
        yield "is in %, but no value is above 1; if they are fractions, give its tag unit: fraction"
    is_bare_price = quantity_of(mapping.point) in PRICES and not mapping.unit_name and abs(mapping.scale) == 1
    if is_bare_price and currency.upper() in _LARGE_CURRENCIES and np.median(abs(values)) > _DEAR_PER_KWH:
        yield f"is read as {currency} per kWh, which is very dear; if it is per MWh, give its tag unit: {currency}/MWh"
    changes = np.diff(values)
    if mapping.unit.per_step and len(changes) >= 12 and (changes > 0).mean() > 0.3 and (changes < 0).mean() < 0.03:
        yield "is read as the energy of each step, but it keeps rising like a meter's running total"
    if len(channel.values) == 1 and not channel.cadence.regular and mapping.unit.per_step:
        yield f"has one row, whose energy is spread over an hour; otherwise {setting('row_minutes')}"


def unit_above(preamble: Sequence[Sequence[str]], point: str, in_prose: bool) -> str:
    """A unit that the lines above the header give for values of this point's kind: `Unit: MW`, `Prices in €/MWh`."""
    stated = [value for key, value in facts_in(preamble) if re.fullmatch("units?|einheit|unité|uom", key)]
    stated += [unit for row in preamble for unit in _MENTIONED_UNIT.findall(" ".join(row)) if in_prose]
    fitting = {unit for unit in (unit.rstrip(".") for unit in stated) if _suits(unit, quantity_of(point))}
    return fitting.pop() if len(fitting) == 1 else ""


def _suits(unit: str, quantity: str) -> bool:
    try:
        conversion(unit, quantity)
    except UnitError:
        return False
    return quantity not in PRICES or "/" in unit
