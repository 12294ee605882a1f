"""Every size under the site's own control on the simulated plant, and with foresight beside it."""

from collections import defaultdict
from dataclasses import dataclass
from math import ceil

from app.control.interface import check_site
from app.model.errors import InputError
from app.model.site import Site
from app.model.times import HOUR_S
from app.planning.solution import NoPlanError
from app.studies.options import option_fault
from app.studies.parallel import Workers
from app.studies.tradeoff.fronts import HOURS_A_YEAR
from app.studies.tradeoff.size_findings import size_label
from app.studies.tradeoff.sizing import PlantSize, SizeSweep, SizeTrial, SizeTrials, TrySizes, forms_a_grid
from sim.commands.rivals import under_control
from sim.savings.books import BookPrices
from sim.savings.replay import DayInputs, LiveReplay, foresee, replay_days
from sim.sizing.costs import costed
from sim.sizing.span import ReplaySpan, replay_span

_FORESIGHT_STAGES = 6
"""Foresight counts as the first of so many, in the progress."""
_MOST_VALUES_HELD = 50_000_000
"""A size's series are kept until it is costed, so a long sweep goes in batches."""
_MOST_NAMED = 3


def prepare(sweep: SizeSweep) -> TrySizes:
    """Raises InputError."""
    site, options = sweep.base.site, sweep.base.options
    site = under_control(site if options.network else site.model_copy(update={"network": None}), site.control.strategy)
    check_site(site)
    span = replay_span(site, sweep.base.series, options.stored_value_per_kwh)
    live = [place for place, size in enumerate(sweep.sizes) if forms_a_grid(size.resizing.site(site))]
    if not live:
        raise InputError([option_fault("at none of the sizes can anything form the site's grid", "replay")])
    return SizeReplays(sweep, span, live)


@dataclass(frozen=True)
class SizeReplays:
    sweep: SizeSweep
    span: ReplaySpan
    live: list[int]
    """The places of the sizes that can be run."""

    def __call__(self, workers: Workers, until: float) -> SizeTrials:
        site, sizes = self.span.site, self.sweep.sizes
        hours = sum(day.met.end_s - day.met.start_s for day in self.span.days) / HOUR_S
        values = len(self.live) * len(site.points()) * hours * 60 / site.control.step_minutes
        count = min(ceil(values / _MOST_VALUES_HELD), len(self.live))
        trials, notes = dict[int, SizeTrial](), defaultdict[str, list[str]](list)
        for first, share in enumerate(workers.stages(count, until)):
            places = self.live[first::count]
            done = self._batch([sizes[place] for place in places], workers, share)
            for place, (trial, texts) in zip(places, done, strict=True):
                trials[place] = trial
                for text in texts:
                    notes[text].append(size_label(self.sweep, sizes[place]))
        warnings = [*self.span.warnings, *(self._note(text, labels) for text, labels in notes.items())]
        return SizeTrials([trials.get(place) for place in range(len(sizes))], hours / HOURS_A_YEAR, warnings, [])

    def _batch(self, sizes: list[PlantSize], workers: Workers, until: float) -> list[tuple[SizeTrial, list[str]]]:
        span, battery_id = self.span, self.sweep.battery.id if self.sweep.battery else None
        sites = [size.resizing.site(span.site) for size in sizes]
        inputs = [span.days_at(size.resizing) for size in sizes]
        foreseen: list[tuple[float | None, list[str]]] = [(None, [])] * len(sizes)
        if self.sweep.base.options.foresight:
            tasks = [
                (site, [day._replace(known_ahead=(), issues=()) for day in days], battery_id, span.prices)
                for site, days in zip(sites, inputs, strict=True)
            ]
            foreseen = workers.map(_foreseen, tasks, until=workers.stages(_FORESIGHT_STAGES, until)[0])
        lead_ins = [size.resizing.series(span.site, span.lead_in) for size in sizes]
        replays = [LiveReplay(site, span.prices.shed, lead_in) for site, lead_in in zip(sites, lead_ins, strict=True)]
        return [
            (costed(run.days, battery_id, span.prices)._replace(foresight_per_year=per_year), [*run.failures, *texts])
            for run, (per_year, texts) in zip(replay_days(workers, replays, inputs, until), foreseen, strict=True)
        ]

    def _note(self, text: str, labels: list[str]) -> str:
        more = f" and {len(labels) - _MOST_NAMED} more" * (len(labels) > _MOST_NAMED)
        return text if len(labels) == len(self.live) else f"At {'; '.join(labels[:_MOST_NAMED])}{more}: {text}"


def _foreseen(task: tuple[Site, list[DayInputs], str | None, BookPrices]) -> tuple[float | None, list[str]]:
    """The operating cost of a year, with any doubt. A replay's answer stands even where no plan is found."""
    site, days, battery_id, prices = task
    try:
        planned, plans = foresee((site, days, prices.stored), quick=True)
    except NoPlanError as error:
        return None, [f"Perfect foresight found no plan: {error}"]
    is_late = any(plan.solver.status == "time_limit" for plan in plans)
    late = ["Perfect foresight ran out of time, so its cost may be too high, and differ from run to run."] * is_late
    return costed(planned, battery_id, prices).per_year, late
