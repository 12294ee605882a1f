"""Spares a register that the device keeps in flash: a dead band, and a budget of writes for any 24 hours."""

from typing import Any

from app.gateway.config.registers import WriteRegister
from app.gateway.modbus.targets import Target, along_cells, exponent_of, raw_at, shows
from app.gateway.modbus.words import WordSource, value_held
from app.gateway.setpoints.orders import Order
from app.gateway.state import GatewayState
from app.model.times import DAY_S

_DEAD_BAND_SHARE = 0.05
_SAFE_STATE_RETRIES = 2
"""Beyond the budget, since a plant that is left at a set-point matters more than its flash."""


class FlashGuard:
    def __init__(self, register: WriteRegister, state: GatewayState, name: str) -> None:
        self._register, self._state, self._key = register, state, f"stored {name}"

    def is_near_enough(self, target: Target, order: Order | None, held: WordSource) -> bool:
        """By what the device shows; where it shows nothing, by the last write that it acknowledged."""
        register, note = self._register, self._note
        cells = along_cells(register, target)
        has_along = shows(cells, held) if register.read_back and register.shown_at is None else None
        if cells and not (note["along"] == list(target.along) if has_along is None else has_along):
            return False
        if target.raw is None or order is None:
            return True
        raw = raw_at(register.shown, held) if register.read_back else None
        if (raw := note["raw"] if raw is None else raw) is None:
            return False
        present, wanted = (value_held(register, each, exponent_of(register, held) or 0) for each in (raw, target.raw))
        dead_band = _DEAD_BAND_SHARE * abs(present) if register.dead_band is None else register.dead_band
        if target.is_safe_state or not order.low <= present <= order.high:
            dead_band = 0
        return abs(wanted - present) <= max(dead_band, 1e-6 * abs(present))

    def spend(self, now_s: float, is_safe_state: bool, has_safe_state: bool) -> bool:
        """Count a write, before it is made. False if the budget has none left; its last is kept for the safe state."""
        times_s = [time_s for time_s in self._note["times_s"] if abs(now_s - time_s) < DAY_S]
        if len(times_s) >= self._register.writes_per_day + (_SAFE_STATE_RETRIES if is_safe_state else -has_safe_state):
            return False
        self._change(times_s=[*times_s, now_s])
        return True

    def refund(self) -> None:
        """For a write that the device refused, and so did not store."""
        self._change(times_s=self._note["times_s"][:-1])

    def acknowledged(self, target: Target) -> None:
        self._change(raw=self._note["raw"] if target.raw is None else target.raw, along=list(target.along))

    @property
    def _note(self) -> dict[str, Any]:
        return self._state.recall(self._key) or {"times_s": [], "raw": None, "along": None}

    def _change(self, **fields: object) -> None:
        self._state.keep(self._key, self._note | fields)
