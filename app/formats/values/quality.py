"""Quality marks, as historians and SCADA give them beside a value."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from app.formats.clock.stamps import tidy
from app.formats.text import setting, shown
from app.model.series import Flags

_GOOD_WORDS = re.compile(
    r"|(good|gut|buena?|bon)(?![a-z]* ?(bad|not)).*|ok|valid|true|yes|normal|g|a|actual|measured|read|validated|final"
)
_OPC_DA_GOOD = range(192, 256)


def _code(mark: str) -> int | None:
    return int(mark, 16 if "x" in mark else 10) if re.fullmatch(r"[0-9]{1,10}|0x[0-9a-f]{1,8}", mark) else None


def good_marks(marks: Collection[str], heading: str, given: Collection[str]) -> set[str]:
    """Which of a column's distinct marks are good. Numbers mean different things in different systems."""
    if given:
        return {word.strip().lower() for word in given} | {""}
    codes = {mark: code for mark in marks if (code := _code(mark)) is not None}
    seen = set(codes.values())
    good_codes: Collection[int]
    if seen & set(_OPC_DA_GOOD):
        good_codes = _OPC_DA_GOOD
    elif max(seen, default=0) >= 1 << 30 or "code" in heading.lower():
        good_codes = (0,)  # an OPC UA status code
    elif "status" in heading.lower():
        good_codes = seen if seen in ({0}, {1}) else ()
    else:
        good_codes = (1, 100) if 100 not in seen else (100,)
    return {mark for mark in marks if _GOOD_WORDS.fullmatch(mark) or codes.get(mark, -1) in good_codes}


def bad_marks(cells: Sequence[object], heading: str, given: Collection[str]) -> Flags:
    marks = {cell: tidy(cell).lower() for cell in set(cells)}
    good = good_marks(set(marks.values()), heading, given)
    return np.array([marks[cell] not in good for cell in cells], dtype=bool)


def why_bad(mark: object) -> str:
    cause = f"its quality is {shown(tidy(mark))}"
    if re.match("bad|uncertain|invalid", tidy(mark).lower()):
        return cause
    return f"{cause}; if that is good, {setting('good_quality')}"
