"""Prometheus metrics. Counters are this process's own; the sites' gauges are read from the database."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily

from app.service.sites.summary import StageRun, State, Summary

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)


class Metrics:
    def __init__(self) -> None:
        self.registry = into = CollectorRegistry()
        ProcessCollector(registry=into)
        self._stage_seconds = Histogram(
            "ems_stage_seconds", "Time of a stage, queueing included.", ["stage"], buckets=_SECONDS, registry=into
        )
        self.lateness_seconds = Histogram(
            "ems_dispatch_lateness_seconds", "From a step's start to its set-points.", buckets=_SECONDS, registry=into
        )
        self._fallbacks = Counter("ems_fallbacks", "Stages that the rules had to answer.", ["stage"], registry=into)
        self.decisions = Counter("ems_decisions", "Set-points stored.", ["source"], registry=into)
        self._values = Counter("ems_measured_values", "Measured values received.", ["outcome"], registry=into)
        self.queued = Gauge("ems_queued_tasks", "Tasks that wait for a worker.", ["lane"], registry=into)
        self._database_up = Gauge("ems_database_up", "Whether the database answers and takes writes.", registry=into)
        self.alerts = Counter("ems_alerts", "Tries to send an alert.", ["address", "outcome"], registry=into)
        self.alerts_failing_seconds = Gauge(
            "ems_alerts_failing_seconds", "How long an alert has been undeliverable.", ["address"], registry=into
        )
        for stage in ("schedule", "dispatch"):
            self._stage_seconds.labels(stage)
            self._fallbacks.labels(stage)

    def count_stage(self, stage: str, seconds: float, failed: bool) -> None:
        self._stage_seconds.labels(stage).observe(seconds)
        self._fallbacks.labels(stage).inc(failed)

    def count_values(self, accepted: int, rejected: int) -> None:
        self._values.labels("accepted").inc(accepted)
        self._values.labels("rejected").inc(rejected)

    def render(self, sites: "Sequence[SiteHealth]", may_name: Callable[[str], bool], writable: bool) -> bytes:
        self._database_up.set(writable)
        return generate_latest(self.registry) + generate_latest(_SiteGauges(sites, may_name))

    def render_without_database(self) -> bytes:
        self._database_up.set(0)
        return generate_latest(self.registry)


class SiteHealth(NamedTuple):
    id: str
    state: State
    now_s: int | None
    summary: Summary

    def age(self, time_s: int | None) -> float | None:
        """Seconds since a time, by the site's own clock."""
        return None if time_s is None or self.now_s is None else max(self.now_s - time_s, 0)

    def failing_for(self, run: StageRun | None) -> float:
        return self.age(run.failing_since_s if run else None) or 0


_GAUGES: dict[str, tuple[str, Callable[[SiteHealth], float | None]]] = {
    "dispatch_failing_seconds": ("How long dispatch has been failing", lambda s: s.failing_for(s.summary.dispatch)),
    "schedule_failing_seconds": ("How long schedules have failed", lambda s: s.failing_for(s.summary.schedule)),
    "setpoints_expired_seconds": ("How long ago set-points expired", lambda s: s.age(s.summary.valid_until_s)),
    "input_age_seconds": ("Age of the newest reading in use", lambda s: s.age(s.summary.newest_reading_s)),
    "solver_gap": ("Gap of the schedule in force", lambda s: s.summary.solver_gap),
}


class _SiteGauges(NamedTuple):
    sites: Sequence[SiteHealth]
    may_name: Callable[[str], bool]

    def collect(self) -> Iterator[GaugeMetricFamily]:
        states = GaugeMetricFamily("ems_sites", "Sites in each state.", labels=["state"])
        for state in get_args(State):
            states.add_metric([state], sum(site.state == state for site in self.sites))
        yield states
        for name, (meaning, measure) in _GAUGES.items():
            values = {site.id: value for site in self.sites if (value := measure(site)) is not None}
            yield GaugeMetricFamily(f"ems_{name}", f"{meaning}, at the worst site.", max(values.values(), default=0))
            each = GaugeMetricFamily(f"ems_site_{name}", f"{meaning}.", labels=["site"])
            for site_id in filter(self.may_name, values):
                each.add_metric([site_id], values[site_id])
            yield each
