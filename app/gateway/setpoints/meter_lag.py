"""Which of the batteries' moves the grid meter has yet to show.

A meter shows a move only after a while. A loop that took each reading at its word would correct the same error again
and again, and hunt. So each move is remembered until the meter has shown it, or has had `lag_s` in which to.

A load that rises just as a move is shown looks the same as a lag, and is answered late. So a meter that has proved
prompt is taken at its word; each time that it then seems not to be, it must give twice as much proof. One that shows
moves after their time is up, first one way and then the other, has made the loop hunt, and is given twice as long.
"""

import logging
from collections import deque
from dataclasses import dataclass
from itertools import accumulate
from math import inf
from typing import NamedTuple

from app.model.times import HOUR_S

log = logging.getLogger(__name__)

_LONGEST_LAG_S = 48
_TELLING_SHARE = 0.05
"""Of the batteries' rating: a smaller move is lost in the load's own changes, and says nothing about the meter."""
_NOISE_SHARE = 0.02
"""Of the same: while a move is unseen a smaller change is passed over, or noise would be taken for the move."""
_MATCH_SHARE, _STILL_SHARE = 0.1, 0.25


class TieReading(NamedTuple):
    time_s: float
    kw: float


@dataclass
class _Move:
    time_s: float
    kw: float
    was_ignored: bool = False
    """Whether the meter stood still at its next reading, as one that is late does and one that averages does not."""


class LaggingMeter:
    def __init__(self, lag_s: float) -> None:
        self.lag_s = self._filed_lag_s = lag_s
        self._lengthened_s = -inf
        self._prompt_moves, self._prompt_moves_needed = 0, 1
        self.forget()

    def forget(self) -> None:
        """What has been learned of the meter stays."""
        self._taken: TieReading | None = None
        self._last_s = -inf
        self._unseen: deque[_Move] = deque()
        self._overdue: list[_Move] = []
        """The latest telling moves, all one way, that the meter ignored until their time ran out."""
        self._shown_late = _Move(-inf, 0.0)
        self.never_shown_kw = 0.0
        """The sum of all whose time ran out."""

    @property
    def tie_kw(self) -> float:
        """As the meter will show it, once it has caught up."""
        assert self._taken is not None
        return self._taken.kw - sum(move.kw for move in self._unseen)

    def note_move(self, time_s: float, kw: float) -> None:
        self._unseen.append(_Move(time_s, kw))

    def read(self, tie: TieReading, rating_kw: float) -> None:
        """As much of the meter's change as the unseen moves could explain is put down to them, oldest first."""
        if tie == self._taken:
            return
        moves, fall_kw = self._unseen, (self._taken or tie).kw - tie.kw
        is_prompt = self._prompt_moves >= self._prompt_moves_needed
        new_kw = sum(move.kw for move in moves if move.time_s >= self._last_s)
        if new_kw and abs(new_kw) >= _TELLING_SHARE * rating_kw and tie.time_s > self._last_s:
            is_shown = moves[0].time_s >= self._last_s and _matches(fall_kw, new_kw)
            self._prompt_moves_needed *= 2 if is_prompt and not is_shown else 1
            self._prompt_moves = self._prompt_moves + 1 if is_shown else 0
            moves[-1].was_ignored = abs(fall_kw) < _STILL_SHARE * abs(new_kw)
            is_prompt &= abs(fall_kw) >= _NOISE_SHARE * rating_kw  # even a prompt meter can miss an update
        self._last_s, due_s = tie.time_s, tie.time_s - (0 if is_prompt else self.lag_s)
        if moves and moves[0].time_s >= due_s and abs(fall_kw) < _NOISE_SHARE * rating_kw:
            return
        self._taken = tie
        self._watch_for_hunting(tie.time_s, fall_kw - self._put_down_to_moves(fall_kw))
        while moves and moves[0].time_s < due_s:
            self.never_shown_kw += (move := moves.popleft()).kw
            if abs(move.kw) >= _TELLING_SHARE * rating_kw and move.was_ignored:
                self._overdue = [*(each for each in self._overdue[-8:] if each.kw * move.kw > 0), move]

    def _put_down_to_moves(self, fall_kw: float) -> float:
        moves = self._unseen
        totals_kw = [0.0, *accumulate(move.kw for move in moves)]
        shown_kw = left_kw = min(max(fall_kw, min(totals_kw)), max(totals_kw))
        while moves and abs(left_kw) > 1e-9:
            if 0 <= left_kw * moves[0].kw < moves[0].kw ** 2:
                moves[0].kw, moves[0].was_ignored = moves[0].kw - left_kw, False
                break
            left_kw -= moves.popleft().kw
        return shown_kw

    def _watch_for_hunting(self, time_s: float, unexplained_kw: float) -> None:
        if time_s - self._lengthened_s > HOUR_S:  # a load can look like hunting by chance, which must not last
            self.lag_s = self._filed_lag_s
        recent_kw = (move.kw for move in reversed(self._overdue) if time_s - move.time_s < 2 * _LONGEST_LAG_S)
        if not any(_matches(unexplained_kw, kw) for kw in accumulate(recent_kw)):
            return
        before, self._shown_late, self._overdue = self._shown_late, _Move(time_s, unexplained_kw), []
        is_hunting = before.kw * unexplained_kw < 0 and time_s - before.time_s < 4 * _LONGEST_LAG_S
        if is_hunting and 0 < self.lag_s < _LONGEST_LAG_S:
            self.lag_s, self._shown_late = min(2 * self.lag_s, _LONGEST_LAG_S), _Move(-inf, 0.0)
            self._lengthened_s = time_s
            log.warning("The grid meter seems slow, and gets %g s. If this recurs, raise meter_lag_seconds", self.lag_s)


def _matches(kw: float, wanted_kw: float) -> bool:
    return abs(kw - wanted_kw) <= _MATCH_SHARE * abs(wanted_kw)
