"""What every study's result holds, so that one printer and one page can show any of them."""

from collections.abc import Iterable, Mapping, Sequence
from math import isfinite
from typing import Any, Literal

import numpy as np

Document = dict[str, Any]


def figure(label: str, value: float | str | None, unit: str = "") -> Document:
    return {"label": label, "value": value, "unit": unit}


def table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> Document:
    return {"columns": list(columns), "rows": list(rows)}


def trace(name: str, style: Literal["line", "points", "bars"], x: Iterable[object], y: Iterable[object]) -> Document:
    return {"name": name, "style": style, "x": list(x), "y": list(y)}


def chart(title: str, x_label: str, y_label: str, *traces: Document) -> Document:
    return {"title": title, "x_label": x_label, "y_label": y_label, "traces": list(traces)}


def in_unit(label: str, unit: str) -> str:
    """A site need not name its currency."""
    return f"{label} ({unit})" if unit else label


def plain(value: Any) -> Any:
    """The same as JSON data. A number that is not finite becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value + 0.0 if isfinite(value) else None
    return value
