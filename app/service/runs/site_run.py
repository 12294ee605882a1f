"""One run of one site under its claim: read, decide, store."""

import logging
from dataclasses import replace
from functools import cached_property

from sqlalchemy import Connection

from app.control.interface import forecast_span_s, forget, observe
from app.control.news import LOW_FREQUENCY, forecast_news, forecasts_at
from app.control.replanning import schedule_cause
from app.control.setpoints.alarms import missing_inputs
from app.control.snapshot import Decision, Schedule, Snapshot
from app.estimation.step import LOW_FREQUENCY_S
from app.forecasting.memory import Memory
from app.model.points import SITE
from app.model.series import Readings
from app.model.setpoints import OUTSIDE_RUNS, Alarm
from app.model.times import day_span, step_span
from app.service.runs.stages import Haste, PendingSchedule, PendingSchedules, StageResult, Stages
from app.service.runs.unread import Unread, read_unread
from app.service.runs.validation import describe
from app.service.sites.cache import SiteCache
from app.service.sites.summary import DailyTotals, StageRun, Summary
from app.store.database import Database, UnavailableError
from app.store.queries import alarms, claims, decisions, events, look_aheads
from app.store.queries.decisions import StoredDecision, StoredMemory, StoredSchedule
from app.store.queries.sites import GoneError, SiteRow
from app.store.readings import corrections

log = logging.getLogger(__name__)

STEP = "step"
REPLAN = "replan"
NEW_SCHEDULE = "new schedule"

_RETRY_S = 5
_WARM_UP_PATIENCE_SECONDS = 120
_PATIENCE_SECONDS = 5.0
"""How long a wall-clock dispatch waits for a new schedule before it goes by the one in force."""
_PATIENCE_IN_EMERGENCY_SECONDS = 0.5


class SiteRun:
    """`decide` changes nothing outside this object, and `store` writes all of it in one transaction."""

    def __init__(
        self, database: Database, stages: Stages, pending: PendingSchedules, cache: SiteCache, row: SiteRow, now_s: int
    ) -> None:
        self._database, self._stages, self._pending, self._cache = database, stages, pending, cache
        self.row = row
        self._configuration = cache.configuration.at(row.revision)
        self.site = self._configuration.site
        self._last = cache.decision.at(row.sequence) if row.sequence else None
        # Replicas' clocks differ a little, and a site's time must not go back by that.
        ahead_s = self._last.time_s - now_s if self._last else 0
        self.now_s = now_s + ahead_s if 0 < ahead_s <= claims.CLOCK_SLACK_S else now_s
        self.summary = Summary.of(row)
        self.cause: str | None = None
        self.planned: StageResult[Schedule] | None = None
        self.dispatched: StageResult[Decision] | None = None
        self._emergency = False
        self._memory = StoredMemory(Memory(), 0)
        self._unread = Unread({}, {}, 0)
        self._snapshot: Snapshot | None = None
        self._new_schedule: StoredSchedule | None = None
        self._new_decision: StoredDecision | None = None
        self._alarms: list[Alarm] | None = None
        step_end_s = step_span(self.now_s, self.site.zone, self.site.control.step_minutes)[1]
        self._due_s = min([step_end_s, *(override.until_s for override in cache.overrides(row, self.now_s))])

    def decide(self, backlogged: bool = False) -> None:
        """When `backlogged`, the dispatch follows the schedule in force and does not wait for a new one."""
        edits_seen, resets_seen = self.summary.edits_seen, self.summary.resets_seen
        try:
            self._decide(backlogged)
        except (UnavailableError, GoneError):
            raise
        except Exception as error:
            log.exception("a run failed, and the rules could not stand in", extra={"site": self.site.id})
            failed = StageRun.after(self.summary.dispatch, self.now_s, 0, self.cause or STEP, describe(error))
            self._note(dispatch=failed, edits_seen=edits_seen, resets_seen=resets_seen)
            self._snapshot = None  # so that the next attempt sees the same edit or trip again
            self._alarms, self._due_s = self.summary.failure_alarms(self.site.zone), self.now_s + _RETRY_S

    def _decide(self, backlogged: bool) -> None:
        finished = self._pending.take_finished(self.row)
        if finished:
            self._adopt(finished)
        readings = self._read()
        self.cause = self._why_now(readings, finished)
        if self.cause is None:
            return
        snapshot = self._freeze(readings)
        missing = missing_inputs(snapshot)
        blocked = any(alarm.severity == "critical" for alarm in missing)
        self._note(edits_seen=self.row.edits, missing=tuple(alarm.message for alarm in missing), blocked=blocked)
        if blocked:
            self._alarms = list(missing)
            return
        if not self._emergency:
            self._stages.wait_until_ready(_WARM_UP_PATIENCE_SECONDS)
        if not finished:
            self._replan_if_stale(snapshot, backlogged and not self._emergency)
        decision = self._dispatch(replace(snapshot, schedule=self._schedule_in_force()))
        self._alarms = [*missing, *decision.alarms, *self.summary.failure_alarms(self.site.zone)]

    def _read(self) -> Readings:
        self._memory = self._cache.memory.at(self.row.runs)
        with self._database.snapshot() as connection:
            self._unread = read_unread(connection, self.row, self.site, self._memory.memory, self.now_s)
        return self._unread.readings

    def _why_now(self, readings: Readings, finished: PendingSchedule | None) -> str | None:
        last, row = self._last, self.row
        if last is None:
            return STEP
        emergency = self._cache.emergency_in(readings, row)
        self._emergency = emergency is not None
        if row.edits != self.summary.edits_seen:
            return row.edit_cause
        if emergency:
            return emergency
        step_end_s = step_span(last.time_s, self.site.zone, self.site.control.step_minutes)[1]
        if self.summary.blocked or not last.time_s <= self.now_s < min(step_end_s, last.setpoints.valid_until_s):
            return STEP
        if self._cache.overrides(row, last.time_s) != self._cache.overrides(row, self.now_s):
            return "override ended"
        if (self._cache.low_frequency_s(readings, row) or 0) >= LOW_FREQUENCY_S:
            self._emergency = True
            return LOW_FREQUENCY
        if news := self._forecast_news(last):
            return news
        if finished and self.planned and not self.planned.failure:
            return NEW_SCHEDULE if finished.urgent or last.setpoints.source == "fallback" else None
        return None

    def _forecast_news(self, last: StoredDecision) -> str | None:
        site, row, now_s = self.site, self.row, self.now_s
        if not row.issues or (used := self._cache.used_forecasts.at(row.sequence)) is None:
            return None
        supplied = self._cache.supplied_forecasts.between(*forecast_span_s(site, {}, now_s), row, now_s)
        return forecast_news(site, used, supplied, last.setpoints, last.time_s, now_s)

    def _freeze(self, readings: Readings) -> Snapshot:
        row, now_s, site = self.row, self.now_s, self.site
        previous = self._last.setpoints if self._last else None
        supplied = self._cache.supplied_forecasts.between(*forecast_span_s(site, readings, now_s), row, now_s)
        tasks = tuple(self._cache.posted_tasks(row, now_s).values())
        memory = observe(site, self._memory.memory, readings, supplied, previous, now_s, self._unread.corrected, tasks)
        memory = self._after_resets(memory)
        self._memory = decisions.memory_to_store(memory, self._memory, row.sequence + 1)
        forecasts, overrides = forecasts_at(site, supplied, now_s), self._cache.overrides(row, now_s)
        self._snapshot = Snapshot(site, now_s, memory, forecasts, overrides, self._schedule_in_force(), previous, tasks)
        totals = {name: getattr(memory.today, name) for name in DailyTotals.model_fields if name != "until_s"}
        self._note(
            today=DailyTotals(until_s=day_span(now_s, site.zone)[1], **totals),
            newest_reading_s=max((reading.time_s for reading in memory.latest.values()), default=None),
        )
        return self._snapshot

    def _after_resets(self, memory: Memory) -> Memory:
        """They come after the new readings, lest those from before a reset teach the same again."""
        if self.row.edits == self.summary.edits_seen:
            return memory
        with self._database.read() as connection:
            resets = events.resets_after(connection, self.row.key, self.summary.resets_seen)
        for event_id, subject in resets.items():
            memory = forget(self.site, memory, None if subject == SITE.asset_id else subject)
            self._note(resets_seen=event_id)
        return memory

    def _stored_in_force(self) -> StoredSchedule | None:
        stored = self._new_schedule or (self._cache.schedule.at(self.row.schedule) if self.row.schedule else None)
        return stored if stored and stored.revision == self.row.revision else None

    def _schedule_in_force(self) -> Schedule | None:
        stored = self._stored_in_force()
        return stored.schedule if stored else None

    def _replan_if_stale(self, snapshot: Snapshot, backlogged: bool) -> None:
        cause = schedule_cause(snapshot) or ("requested" if self.cause == REPLAN else None)
        if cause is None:
            return
        pending = self._pending.in_progress(self.row.key)
        if pending is None:
            pending = self._stages.order_schedule(self._configuration, snapshot, self.row, cause)
            if not backlogged and self._is_made_in_time(pending):
                self._adopt(pending)
                return
            pending.urgent = backlogged and snapshot.schedule is None
            self._pending.hold(pending)
        if self.cause != STEP:
            pending.urgent = True
            self._pending.begin(pending, goes_first=self._emergency)

    def _is_made_in_time(self, pending: PendingSchedule) -> bool:
        self._pending.begin(pending, goes_first=self._emergency)
        patience = _PATIENCE_IN_EMERGENCY_SECONDS if self._emergency else _PATIENCE_SECONDS
        return self.row.simulated or self._stages.pools.schedule.wait_for(pending.task, patience)

    def _adopt(self, pending: PendingSchedule) -> None:
        try:
            self.planned = self._stages.finish_schedule(pending)
        except Exception as error:  # the dispatch can do without a schedule
            log.exception("the rules could not make a schedule either", extra={"site": self.site.id})
            self._note(schedule=StageRun.after(self.summary.schedule, self.now_s, 0, pending.cause, describe(error)))
            return
        planned, row = self.planned, pending.row
        follows = row.schedule if pending.snapshot.schedule else 0
        self._new_schedule = StoredSchedule(row.schedule + 1, row.revision, row.sequence + 1, follows, planned.value)
        run = StageRun.after(self.summary.schedule, self.now_s, planned.seconds, pending.cause, planned.failure)
        self._note(schedule=run, solver_gap=planned.value.plan.solver.gap)

    def _dispatch(self, snapshot: Snapshot) -> Decision:
        haste: Haste = "simulated" if self.row.simulated else "emergency" if self._emergency else "step"
        outcome = self._stages.dispatch(self._configuration, snapshot, haste, lambda: self._packed)
        self.dispatched = outcome
        setpoints, cause = outcome.value.setpoints, self.cause or STEP
        self._new_decision = StoredDecision(self.row.sequence + 1, self.now_s, cause, outcome.failure, setpoints)
        run = StageRun.after(self.summary.dispatch, self.now_s, outcome.seconds, cause, outcome.failure)
        self._note(dispatch=run, source=setpoints.source, valid_until_s=setpoints.valid_until_s)
        if cause == LOW_FREQUENCY:
            self._note(slow_until_s=setpoints.valid_until_s)
        self._due_s = min(self._due_s, setpoints.valid_until_s)
        return outcome.value

    @cached_property
    def _packed(self) -> bytes:
        assert self._snapshot is not None
        return decisions.pack_snapshot(self._snapshot, self.row.sequence + 1, self._memory.lessons_at)

    def _note(self, **changes: object) -> None:
        self.summary = self.summary.model_copy(update=changes)

    def store(self, token: str) -> bool:
        """Write the run and give up the claim. False, with nothing written, if the claim has been taken over."""
        row = self.row
        if not (self._alarms or self.summary.has_alarms):
            self._alarms = None
        elif self._alarms is not None:
            self._note(has_alarms=bool(self._alarms))
        with self._database.write() as connection:
            if not claims.release(connection, row.key, token, self._row_changes()):
                return False
            self._write(connection)
        if self._snapshot:
            self._cache.memory.keep(row.runs + 1, self._memory)
        if self._new_schedule:
            self._cache.schedule.keep(self._new_schedule.number, self._new_schedule)
        if self._new_decision and self._snapshot:
            self._cache.decision.keep(self._new_decision.sequence, self._new_decision)
            self._cache.used_forecasts.keep(self._new_decision.sequence, self._snapshot.forecasts)
        return True

    def _row_changes(self) -> dict[str, object]:
        row = self.row
        return {
            "runs": row.runs + bool(self._snapshot),
            "read_from_s": self.now_s + 1 if self._snapshot else row.read_from_s,
            "sequence": row.sequence + bool(self._new_decision),
            "schedule": row.schedule + bool(self._new_schedule),
            "due_s": self._due_s,
            "ran_s": self.now_s,
            "summary": self.summary.model_dump_json(),
        }

    def _write(self, connection: Connection) -> None:
        row = self.row
        if self._new_schedule:
            decisions.add_schedule(connection, row.key, self._new_schedule)
            schedule = self._new_schedule.schedule
            message = f"New schedule by {schedule.plan.solver.name}: {schedule.cause}"
            events.add(connection, row.key, events.Event(self.now_s, "schedule", "site", message))
        if self._snapshot:
            in_force = self._stored_in_force()
            number = in_force.number if in_force else 0
            decisions.add_snapshot(connection, row.key, row.sequence + 1, self._packed, row.revision, number)
            if self._unread.last_correction:
                corrections.drop_through(connection, row.key, self._unread.last_correction)
        if self._new_decision:
            decisions.add_decision(connection, row.key, self._new_decision)
            if self.dispatched and (look_ahead := self.dispatched.value.look_ahead):
                look_aheads.replace(connection, row.key, self._new_decision.sequence, self.now_s, look_ahead)
        if self._alarms is not None:
            alarms.reconcile(connection, row.key, self._alarms, self.now_s, self._has_judged)

    def _has_judged(self, alarm: alarms.OpenAlarm) -> bool:
        """A run that made no decision does not know that a trip is over, and must not announce it."""
        if self.dispatched:
            return alarm.code not in OUTSIDE_RUNS
        return alarm.code.endswith("-failing") or any(alarm.code == each.code for each in self._alarms or ())
