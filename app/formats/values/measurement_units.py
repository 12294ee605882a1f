"""Units as headers and tags spell them, and their conversion to a point's own."""

import re
from functools import lru_cache
from typing import NamedTuple

from app.formats.text import folded, shown
from app.model.points import FLAGS, LIMITS, PRICES, TOTALS, unit_of


class InputUnit(NamedTuple):
    """A value times `factor`, plus `offset`, is in the product's unit of that dimension."""

    dimension: str
    factor: float = 1.0
    offset: float = 0.0
    currency: str = ""
    is_total: bool = False
    """Whether it is the unit of a meter's running total, which stays an energy."""

    @property
    def per_step(self) -> bool:
        """Whether it is an amount over a row's step, which the step's hours turn into a rate."""
        return self.dimension in _RATE_OF and not self.is_total


class UnitError(ValueError):
    """A unit that is not known, or does not suit its point."""


_RATE_OF = {"kWh": "kW", "kvarh": "kvar", "Wh/m²": "W/m²"}
_DIMENSIONS = {"soc": "share", **dict.fromkeys(FLAGS, "flag"), **dict.fromkeys(PRICES, "price")}
"""Of the quantities whose own unit does not tell."""
_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_ENERGIES = {f"{prefix}wh": factor for prefix, factor in _PREFIXES.items()}
_UNITS = {
    **{
        prefix + dimension[1:].lower(): InputUnit(dimension, factor)
        for dimension in ("kW", "kWh", "kvar", "kvarh", "kVA")
        for prefix, factor in _PREFIXES.items()
    },
    **{prefix + end: InputUnit("kW", x) for prefix, x in _PREFIXES.items() for end in ("wh/h", "we", "wac", "wel")},
    **{f"{word}watt{s}": InputUnit("kW", _PREFIXES[word[:1]]) for word in ("", "kilo", "mega") for s in ("", "s")},
    **{
        f"{word}watt{joint}hour{s}": InputUnit("kWh", _PREFIXES[word[:1]])
        for word in ("", "kilo", "mega")
        for joint in ("", "-")
        for s in ("", "s")
    },
    **{f"{prefix}j": InputUnit("kWh", factor / 3600) for prefix, factor in _PREFIXES.items()},
    **dict.fromkeys(("%", "percent", "pct"), InputUnit("share", 0.01)),
    **dict.fromkeys(("pu", "p.u.", "fraction", "0-1", "0..1"), InputUnit("share")),
    **dict.fromkeys(
        ("°c", "c", "degc", "celsius", "degreecelsius", "degreescelsius", "gradencelsius", "℃"), InputUnit("°C")
    ),
    **dict.fromkeys(("°f", "f", "degf", "fahrenheit", "℉"), InputUnit("°C", 5 / 9, -160 / 9)),
    **dict.fromkeys(("k", "kelvin"), InputUnit("°C", 1, -273.15)),
    **dict.fromkeys(("m/s", "ms-1", "mps"), InputUnit("m/s")),
    **dict.fromkeys(("km/h", "kmh", "kph"), InputUnit("m/s", 1 / 3.6)),
    **dict.fromkeys(("mph", "mp/h"), InputUnit("m/s", 0.44704)),
    **dict.fromkeys(("kn", "kt", "kts", "knots"), InputUnit("m/s", 1852 / 3600)),
    **dict.fromkeys(("w/m2", "wm-2", "w/sqm"), InputUnit("W/m²")),
    "kw/m2": InputUnit("W/m²", 1e3),
    "wh/m2": InputUnit("Wh/m²"),
    "kwh/m2": InputUnit("Wh/m²", 1e3),
    "j/m2": InputUnit("Wh/m²", 1 / 3600),
    "kj/m2": InputUnit("Wh/m²", 1 / 3.6),
    "mj/m2": InputUnit("Wh/m²", 1e3 / 3.6),
    "j/cm2": InputUnit("Wh/m²", 10 / 3.6),
    "hz": InputUnit("Hz"),
    "v": InputUnit("V"),
    "kv": InputUnit("V", 1e3),
    "amps": InputUnit("A"),
}
LETTERS = frozenset({"c", "f", "k", "v", "j", "kj", "mj", "gj"})
"""Units only in brackets. Elsewhere in a name they are more often a phase, a zone or initials."""
_FROM_CYRILLIC = str.maketrans("кмвч", "kmwh", "т")
_HUNDREDTHS = re.compile(r"(eur?o?|€|us|\$)?(c|ct|cts|cents?|¢)(€|eur|\$)?|p|pence|gbp?x|øre|öre|ore|rp\.?|gr")
_SYMBOLS = {"€": "EUR", "euro": "EUR", "£": "GBP"}
_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(([^()]*)\)")
_ENDING = re.compile(r"(?:\s+in\s+|\s*[,/]\s+|[\s_]+)(\S+)$")


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> InputUnit | None:
    key = "".join(
        folded(text.replace("º", "°")).removeprefix("in ").replace(" per ", "/").replace("_per_", "/").split()
    )
    key = re.sub(r"/m(\^2|[^\x00-\x7f]{1,2})$", "/m2", key)  # a ² seldom survives a code page
    key = re.sub(r"^([kmg]?w)[-·⋅*.]?h(rs?|ours?)?$", r"\1h", key.translate(_FROM_CYRILLIC))
    key = re.sub(r"(?<=wh)/(\d+min|step|interval)$", "", key)
    if key in _UNITS:
        return _UNITS[key]
    if (tenths := re.fullmatch(r"0[.,](0{0,2})1(\D.*)", key)) and (unit := _UNITS.get(tenths[2])):
        return unit._replace(factor=unit.factor / 10 ** (len(tenths[1]) + 1))  # weather services write whole numbers
    money, slash, energy = key.rpartition("/")
    if not slash or energy not in _ENERGIES:
        return None
    if _HUNDREDTHS.fullmatch(money):
        return InputUnit("price", 0.01 / _ENERGIES[energy])
    currency = _SYMBOLS.get(money, money.upper() if re.fullmatch("[a-z]{3}", money) else "")
    is_money = currency or re.fullmatch(r"|[a-z]{0,2}[^\x00-\x7f]|[a-z]{0,2}\$|kr\.?|r|rs", money)
    return InputUnit("price", 1 / _ENERGIES[energy], currency=currency) if is_money else None


class Heading(NamedTuple):
    names: tuple[str, ...]
    """The header with its unit left out, in each way that a tag may name it."""
    unit: str = ""
    note: str = ""
    """What stands in brackets, where that is no known unit."""


def split_heading(header: str) -> Heading:
    brackets = list(_BRACKETS.finditer(header))
    for match in reversed(brackets):
        inside = (match[1] or match[2] or "").strip()
        if unit := next((part.strip() for part in (inside, *re.split("[,;]", inside)) if parse_unit(part)), ""):
            before = header[: match.start()]
            return Heading((f"{before} {header[match.end() :]}", before, before.rstrip(" |,:-")), unit)
    if (ending := _ENDING.search(header)) and parse_unit(ending[1]) and ending[1].lower() not in LETTERS:
        return Heading((header[: ending.start()],), ending[1])
    if brackets and not header[brackets[-1].end() :].strip():
        return Heading((header[: brackets[-1].start()],), note=brackets[-1][0])
    return Heading(())


def is_hours(text: str, quantity: str) -> bool:
    """Hours are a unit only of an hour meter, since in other headers they belong to a time."""
    return unit_of(quantity) == "h" and text.strip().lower() in ("h", "hr", "hrs", "hours")


def energy_unit_of(quantity: str) -> str:
    """The unit whose rate is the quantity's own, or "" if it is no rate."""
    return next(
        (amount for amount, rate in _RATE_OF.items() if rate == unit_of(quantity) and quantity not in LIMITS), ""
    )


def conversion(text: str, quantity: str) -> InputUnit:
    """How values in a unit become a quantity's. Raises UnitError."""
    if is_hours(text, quantity):
        return InputUnit("h")
    unit, wanted = parse_unit(text), _DIMENSIONS.get(quantity) or unit_of(quantity)
    if unit is None:
        raise UnitError(f"{shown(text)} is not a known unit; use one such as kW, MW, kWh, %, °C, m/s or EUR/MWh")
    if wanted == "price" and unit.dimension == "kWh":
        return InputUnit("price", 1 / unit.factor)
    if wanted not in (unit.dimension, _RATE_OF.get(unit.dimension)):
        raise UnitError(f"the unit {shown(text)} does not suit {quantity}")
    return unit._replace(is_total=quantity in TOTALS)
