"""The days once more, on the simulated plant: under a controller that knows only the past, and with foresight."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from app.model.plan import Plan
from app.model.points import GRID
from app.model.series import Series, overlay
from app.model.site import Site
from app.model.tariffs.bill import period_peaks_kw
from app.model.times import billing_period
from app.studies.cases import perfect_foresight
from app.studies.history import ForecastIssue
from app.studies.parallel import Workers
from sim.commands.in_process import InProcessController
from sim.plant.accounts import WithinSteps
from sim.plant.closed_loop import ClosedLoop
from sim.plant.conditions import conditions_of, control_edges, metered
from sim.plant.plant import Plant
from sim.plant.simulation import SimulationLog
from sim.savings.days import PlantDay, site_after


class DayInputs(NamedTuple):
    date: str
    met: Series
    """The true demand, weather, prices and outages."""
    known_ahead: tuple[Series, ...]
    issues: tuple[ForecastIssue, ...]
    """Those issued since the last day that was replayed, up to this one's end."""


def as_measured(site: Site) -> Site:
    """Demand that was measured has answered the price already."""
    return site.model_copy(update={"loads": tuple(load.model_copy(update={"elasticity": None}) for load in site.loads)})


class LiveReplay:
    """One controller with its plant. It goes to a worker for each day, and stands still over days that are left out."""

    def __init__(self, site: Site, shed_costs: Mapping[str, float], lead_in: Series) -> None:
        """`lead_in` is the demand and weather before the first day, and ends where that begins."""
        self._site, self._controller = site, InProcessController(site)
        self._loop = ClosedLoop(Plant(site, shed_costs), self._controller, lead_in.end_s)
        if len(edges_s := control_edges(site, lead_in.start_s, lead_in.end_s)) > 1:
            self._loop.send_history(metered(site, lead_in.resample(edges_s)))

    def run(self, day: DayInputs) -> PlantDay:
        site, due = self._site, list(reversed(day.issues))
        conditions = conditions_of(as_measured(site), day.met, day.date)
        log = SimulationLog(site, conditions, WithinSteps(site), [])
        for step, time_s in enumerate(conditions.times_s.tolist()):
            self._loop.send_forecasts(time_s, day.known_ahead)
            while due and due[-1].issued_s <= time_s:
                self._controller.take_forecast(due.pop().series, time_s)
            log.add(step, self._loop.step(time_s, conditions.row(step)))
        for issue in reversed(due):  # those of the day's last step
            self._controller.take_forecast(issue.series, conditions.end_s)
        series = log.series
        self._site = site_after(site, series)
        return PlantDay(day.date, site, series)

    def failures(self) -> list[str]:
        return self._controller.failures()


class ReplayedRun(NamedTuple):
    days: list[PlantDay]
    failures: list[str]


def replay_days(
    workers: Workers, replays: Sequence[LiveReplay], inputs: Sequence[Sequence[DayInputs]], until: float
) -> list[ReplayedRun]:
    """Each replay over its own inputs, abreast. A task is one day, so that progress shows and a stop comes soon."""
    runs: list[list[PlantDay]] = [[] for _ in replays]
    for days, share in zip(zip(*inputs, strict=True), workers.stages(len(inputs[0]), until), strict=True):
        done = workers.map(_replay_day, list(zip(replays, days, strict=True)), until=share)
        replays = [replay for replay, _ in done]
        for run, (_, day) in zip(runs, done, strict=True):
            run.append(day)
    return [ReplayedRun(run, replay.failures()) for run, replay in zip(runs, replays, strict=True)]


def _replay_day(task: tuple[LiveReplay, DayInputs]) -> tuple[LiveReplay, PlantDay]:
    replay, day = task
    return replay, replay.run(day)


def foresee(
    task: tuple[Site, Sequence[DayInputs], Mapping[str, float]], quick: bool = False
) -> tuple[list[PlantDay], list[Plan]]:
    """With the plans, one for each unbroken run of days within a month."""
    site, days, values_per_kwh = task
    planned, plans = list[PlantDay](), list[Plan]()
    for run in _unbroken(days):
        met = overlay([day.met for day in run], run[0].met.start_s, run[-1].met.end_s)
        plan = perfect_foresight(_with_peaks(as_measured(site), planned, met.start_s), met, values_per_kwh, quick)
        plans.append(plan)
        for day in run:
            series = plan.series.steps(plan.series.step_at(day.met.start_s), plan.series.step_at(day.met.end_s))
            planned.append(PlantDay(day.date, site, series))
            site = site_after(site, series)
    return planned, plans


def _unbroken(days: Sequence[DayInputs]) -> list[list[DayInputs]]:
    runs = [[days[0]]]
    for before, day in pairwise(days):
        if before.met.end_s != day.met.start_s or before.date[:7] != day.date[:7]:
            runs.append([])
        runs[-1].append(day)
    return runs


def _with_peaks(site: Site, planned: Sequence[PlantDay], start_s: int) -> Site:
    """A later plan starts from the peaks that the earlier ones have paid for."""
    if not ((grid := site.grid) and site.demand_charges and planned):
        return site
    ties = [Series(day.series.edges_s, {GRID.kw: day.series[GRID.kw]}) for day in planned]
    tie, charges = overlay(ties, ties[0].start_s, start_s), []
    for charge in site.demand_charges.values():
        peaks_kw = period_peaks_kw(grid.tariff, charge, site.zone, tie)
        period = billing_period(start_s, site.zone, charge.period)
        paid_kw = max(peaks_kw.get(period, 0.0), charge.floor_kw(period, peaks_kw))
        charges.append(charge.model_copy(update={"peak_so_far_kw": paid_kw}))
    tariff = grid.tariff.model_copy(update={"demand_charges": tuple(charges)})
    return site.model_copy(update={"grid": grid.model_copy(update={"demand_charge": None, "tariff": tariff})})
