"""The running score of a point's forecasts against its readings, by lead time."""

from typing import NamedTuple

from app.model.series import Floats

LEADS_MINUTES = (5, 15, 30, 60, 120, 240, 480)
KEPT_SHARE = 0.997


class LeadScore(NamedTuple):
    """One forecast at a time waits for its reading, so the record stays small. The sums fade as new ones come."""

    due_s: int = 0
    waiting: tuple[float, ...] = ()
    """The forecast as supplied, and as corrected."""
    samples: float = 0.0
    supplied_error: float = 0.0
    absolute_error: float = 0.0
    squared_error: float = 0.0
    squared_forecast: float = 0.0


def score(
    scores: tuple[LeadScore, ...], time_s: int, actual_kw: float, supplied_kw: Floats, corrected_kw: Floats
) -> tuple[LeadScore, ...]:
    """Scores each forecast that this reading answers, and keeps a new one. The arrays are by lead."""
    scored, ahead = [], zip(LEADS_MINUTES, supplied_kw.tolist(), corrected_kw.tolist(), strict=True)
    for each, (lead, *forecasts) in zip(scores or (LeadScore(),) * len(LEADS_MINUTES), ahead, strict=True):
        if time_s < each.due_s - lead * 6 and each.due_s - time_s <= lead * 60:
            scored.append(each)
            continue
        answered = _answered(each, actual_kw) if each.waiting and abs(time_s - each.due_s) <= lead * 30 else each
        scored.append(LeadScore(time_s + lead * 60, tuple(forecasts), *answered[2:]))
    return tuple(scored)


def _answered(each: LeadScore, actual_kw: float) -> LeadScore:
    supplied_kw, corrected_kw = each.waiting
    return LeadScore(
        samples=KEPT_SHARE * each.samples + 1,
        supplied_error=KEPT_SHARE * each.supplied_error + abs(actual_kw - supplied_kw),
        absolute_error=KEPT_SHARE * each.absolute_error + abs(actual_kw - corrected_kw),
        squared_error=KEPT_SHARE * each.squared_error + (actual_kw - corrected_kw) ** 2,
        squared_forecast=KEPT_SHARE * each.squared_forecast + corrected_kw**2,
    )
