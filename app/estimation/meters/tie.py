"""What has passed the tie, step by step, as the bill counts it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from app.estimation.meters.folding import FoldedStep
from app.estimation.meters.pacing import LATE_SHARE
from app.estimation.state import ImportStep, MeterRecord
from app.model.series import Samples
from app.model.site import Site
from app.model.times import HOUR_S, step_span

# A step, or an interval, is whole once its samples cover this much of it.
WHOLE_SHARE = 0.8


class TieNews(NamedTuple):
    steps: list[ImportStep]
    """A step comes again, with the share that they cover, if some of its samples arrive after it has closed."""
    corrected: list[ImportStep]

    def laid_over(self, known: Iterable[ImportStep]) -> dict[int, ImportStep]:
        """All the steps, by their ends."""
        steps = {each.end_s: each for each in known}
        for each in self.steps:
            steps[each.end_s] = _joined(steps[each.end_s], each) if each.end_s in steps else each
        for each in self.corrected:
            steps[each.end_s] = steps.get(each.end_s, each)._replace(kw=each.kw, both_ways_kw=0.0)
        return steps


def tie_news(
    site: Site,
    believed: Sequence[ImportStep],
    revised: Samples | None,
    means: Sequence[FoldedStep],
    was: MeterRecord | None,
) -> TieNews:
    """The believed steps, with what their samples add. `was` is the tie's meter before these `means`."""
    minutes, step_s = site.control.step_minutes, site.control.step_minutes * 60
    read = {
        each.end_s: (each.mean, each.positive - max(each.mean, 0.0), length_s)
        for each, length_s in zip(means, _lengths_s(means, was, step_s), strict=False)
    }
    steps = []
    for each in believed:
        kw, both_ways_kw, length_s = read.get(each.end_s, (each.kw, 0.0, step_s))
        steps.append(each._replace(length_s=length_s, both_ways_kw=max(both_ways_kw, 0.0) if kw == each.kw else 0.0))
    corrected = [
        ImportStep(step_span(at_s - 1 - int(LATE_SHARE * step_s), site.zone, minutes)[1], kw, 1.0, step_s)
        for at_s, kw in (zip(revised.times_s.tolist(), revised.values.tolist(), strict=True) if revised else ())
    ]
    return TieNews(steps, corrected)


def _lengths_s(means: Sequence[FoldedStep], was: MeterRecord | None, step_s: int) -> Iterator[int]:
    """A meter that keeps a slower pace than the control step speaks for all the time since its last reading."""
    first_gap_s = means[1].time_s - means[0].time_s if len(means) > 1 else step_s
    last_s, pace_s = (was.time_s, was.interval_s) if was else (means[0].time_s - first_gap_s, first_gap_s)
    pace_s = step_s * round(pace_s / step_s)
    for each in means:
        gap_s = step_s * round((each.time_s - last_s) / step_s)
        yield max(gap_s, step_s) if gap_s == pace_s <= HOUR_S and each.coverage == 1 else step_s
        last_s, pace_s = each.time_s, gap_s


def _joined(part: ImportStep, more: ImportStep) -> ImportStep:
    share = more.coverage / (part.coverage + more.coverage)
    kw = part.kw + share * (more.kw - part.kw)
    import_kw = part.import_kw + share * (more.import_kw - part.import_kw)
    coverage = min(part.coverage + more.coverage, 1.0)
    return ImportStep(part.end_s, kw, coverage, max(part.length_s, more.length_s), max(import_kw - max(kw, 0.0), 0.0))
