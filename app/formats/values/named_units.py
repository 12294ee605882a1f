"""A unit in the midst of a name or a sentence, as in `kWh_import`, `TotWhOut` or `price in EUR per MWh`."""

import re
from collections.abc import Iterator

from app.formats.values.measurement_units import LETTERS, UnitError, conversion, parse_unit
from app.model.points import PRICES, quantity_of

_ENDS_IN_K = re.compile(r"((?i:peak|week|bank|tank|work|block|rack|pack|back|park|link))(?=W)")
_GLUED = re.compile(r"(?i:kwh)|(?<=[a-zA-Z])[kK]W(?![a-z])|kW(?![a-z\d])|[MG]Wh|(?<=[A-Z])Wh(?![a-z])")
_WORD = re.compile(r"0[.,]0*1(?!\d)|[°º]?[^\W_]+(?:\^2|-[12](?!\d))?|[%€$£¢/]")
_AS_SPELLED = {unit.lower(): unit for unit in ("kW", "MW", "Wh", "kWh", "MWh", "GWh")}
_MOST_WORDS = 4
# In the midst of a name, these are more often a gateway, a weekend or initials.
NO_UNITS = LETTERS | {"kn", "kt", "gw", "we", "pu"}
# These may be west or a water heater, so they count only before words such as the next.
_DOUBTFUL = {"w", "W", "WH"}
_QUALIFIER = re.compile(r"avg|average|mean|tot|total|sum|net|ac|dc|in|out|import|export|del|rec|max|min|[lt]\d")
_PER_OTHER = re.compile(r"(/|per) (k?wp?|h|day|d|week|month|year|m2|m²)( .*)?")
_ENERGY = re.compile(
    r"([eé]ner[gj](y|ie|ia|i|ía)|энерги\w|ενέργεια|电量|\bk?w / h|ertrag|wirkarbeit|\b(yield|[kmg]?wh\d*)|\d[kmg]?wh)\b"
)
_USE = re.compile(r"consum|\busage|verbrauch|verbruik|\bconso|forbruk|förbruk|\bvolume|\bmenge")
_POWER = re.compile(r"\b(power|leistung|puissance|potenza|potencia|vermogen|demand)\b")


def _words(text: str) -> list[str]:
    def apart(match: re.Match[str]) -> str:
        is_rating = re.search(r"(?<![a-zA-Z\d])\d+$|\d\d$", match.string[: match.start()])  # as in Bank200kWh
        return f"{'' if is_rating else ' '}{match[0].lower()} "

    spaced = _GLUED.sub(apart, _ENDS_IN_K.sub(r"\1 ", text))
    words = _WORD.findall(re.sub("(?<=[a-z])(?=[A-Z])", " ", spaced))
    return [_AS_SPELLED.get(word, word) for word in words]


def suits(unit: str, point: str) -> bool:
    """Whether a unit that is only mentioned could be the point's. For a price, that takes money per energy."""
    try:
        conversion(unit, quantity_of(point))
    except UnitError:
        return False
    return quantity_of(point) not in PRICES or getattr(parse_unit(unit), "dimension", "") == "price"


def _mentions(words: list[str]) -> Iterator[tuple[str, int, int]]:
    """Each longest run of words that spells a unit, with its first index and the index after its last."""
    first = 0
    while first < len(words):
        spellings = (
            (unit, stop)
            for stop in range(min(first + _MOST_WORDS, len(words)), first, -1)
            for unit in (" ".join(words[first:stop]).replace(" / ", "/"), "/".join(words[first:stop]))
            if parse_unit(unit) and words[first] not in ("in", "/") and not _is_word_before_energy(words[first:stop])
        )
        unit, stop = next(spellings, ("", first + 1))
        if unit:
            yield unit, first, stop
        first = stop


def _is_word_before_energy(words: list[str]) -> bool:
    """`Net kWh` is no price in a currency called NET, and `P kWh` none in pence."""
    is_money = re.fullmatch(
        r"eur|usd|gbp|chf|[acn][auz]d|[nsd][oek]k|pln|czk|zar|inr|jpy|ct|cents?|\W", words[0].lower()
    )
    return len(words) == 2 and words[1].lower().endswith("wh") and not is_money and not words[0].startswith("0")


def unit_within(text: str, point: str) -> str:
    """The one unit in `text` that suits the point, or "" if there is none or it is not sure."""
    words = _words(text)
    lowered, found = [word.lower() for word in words], {}
    for unit, first, stop in _mentions(words):
        is_fahrenheit = unit.lower() == "f" and first > 0 and lowered[first - 1].startswith("temp")
        if (unit.lower() in NO_UNITS and not is_fahrenheit) or not suits(unit, point):
            continue
        if _PER_OTHER.fullmatch(after := " ".join(lowered[stop:])) or (
            unit in ("MW", "Wh") and not first and re.match(r"\d+\b(?! min)", after)
        ):
            continue  # as in `kWh/day`, or in `MW-12`, which is a name
        if unit in _DOUBTFUL and not ((first or stop == len(words)) and all(map(_QUALIFIER.fullmatch, lowered[stop:]))):
            continue
        meant = conversion(unit, quantity_of(point))
        # After a number it is a rating, as in `Turbine 2 MW output`, unless that numbers a meter of energy.
        if first and words[first - 1].isdigit() and (_POWER.search(" ".join(lowered)) or not meant.per_step):
            continue
        found[meant] = unit
    return next(iter(found.values())) if len(found) == 1 else ""


def doubtful_unit(name: str, point: str) -> str:
    """A unit in a name that `unit_within` does not take, though it would change the values."""
    units = (unit for unit, *_ in _mentions(_words(name)) if unit.lower() not in NO_UNITS | _DOUBTFUL)
    return next((unit for unit in units if suits(unit, point) and conversion(unit, quantity_of(point)).factor != 1), "")


def says_energy(name: str, *, or_use: bool = False) -> bool:
    """With `or_use`, words such as `consumption` count, which head both energies and powers."""
    text = " ".join(_words(name)).lower()
    return bool(_ENERGY.search(text) or (or_use and _USE.search(text) and not _POWER.search(text)))
