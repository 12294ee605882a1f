"""One set-point's registers: when they are written, and whether the device has kept what it was given."""

from math import inf, isfinite

from app.gateway.config.registers import Place, WriteRegister
from app.gateway.config.rules import is_stored
from app.gateway.device import DeviceError, Surroundings
from app.gateway.modbus.flash import FlashGuard
from app.gateway.modbus.line import UnitClient
from app.gateway.modbus.memory import UnitMemory
from app.gateway.modbus.targets import (
    Target,
    along_cells,
    exponent_of,
    read_back_places,
    shows_target,
    target_for,
    value_cells,
)
from app.gateway.modbus.wire import NO_SUCH_UNIT, RefusedError
from app.gateway.modbus.words import Words, pack, value_range, with_bit
from app.gateway.setpoints.orders import Order
from app.model.points import asset_of

_ALARM_AFTER_S = 5
_LONGEST_PAUSE_S = 8
"""A write that does not take is tried again after as long as it has been failing, up to this."""
_STORED_PAUSE_S, _STORED_SAFE_PAUSE_S = 60, 2
_COMMAND_PAUSE_S = 60
"""How long a generator or a pump has to do as it was told before it is told again."""


class Output:
    def __init__(
        self, point: str, device_id: str, register: WriteRegister, client: UnitClient, around: Surroundings
    ) -> None:
        self.point, self._register, self._client, self._name = point, register, client, f"{point} on {device_id}"
        self._orders, self._notices, self._poll_s = around.orders, around.notices, around.file.poll_seconds
        self._flash = FlashGuard(register, around.state, self._name) if is_stored(point, register) else None
        self._read_back = read_back_places(register)
        self.places = self._read_back or ([] if register.scale_factor is None else [register.shown])
        """Those to read at each poll."""
        self.is_engaged = False
        """Whether the device may still have a set-point of this run's."""
        self.has_failed = False
        """Whether the last write was refused, or had no answer."""
        self._sent: Target | None = None
        self._sent_s = self._timer_set_s = -inf
        self._trouble_since_s = inf
        self._shown: list[object] = []
        self._is_polled = self._is_lost = self._is_confirmed = False
        """All since the last write."""

    def polled(self, held: UnitMemory, is_reconnected: bool) -> None:
        """Judge the last write by what the device now shows. One that has reconnected may have restarted."""
        before, self._shown, self._is_polled = self._shown, [held(place) for place in self._read_back], True
        self._timer_set_s = -inf if is_reconnected else self._timer_set_s
        if (sent := self._sent) is None or self.has_failed:
            return
        is_kept, has_changed = self._is_kept(sent, held), self._shown != before
        is_settled = sent.is_safe_state and self._is_confirmed  # whoever then changes it by hand is not overruled
        if is_settled and not (is_reconnected and (is_kept is None or has_changed)):
            return
        if is_reconnected and not (is_kept and (sent.is_safe_state or self._register.commands)):
            self._sent = None
        elif is_kept is not False:
            self._confirm(sent)
        else:
            self._is_lost = True
            if has_changed:  # it may only be slow to show what it is given
                self._trouble_since_s = inf
            if not self._register.commands:  # a generator that does not obey is for the service to judge
                self._trouble("does not read back as it was written")

    async def keep(self, held: UnitMemory) -> None:
        """Write what is due. Raises DeviceError if the device does not answer."""
        if self._due(held) is None:
            return
        if self._register.scale_factor is not None:  # it may have changed since the poll
            await held.refresh(self._register.shown)
        if (due := self._due(held)) and self._is_in_budget(due[0]):
            await self._send(*due, held)

    def _is_kept(self, sent: Target, held: UnitMemory) -> bool | None:
        if not self._register.commands:
            return shows_target(self._register, sent, held)
        running = self._orders.readings.value(self.point)
        return None if running is None or sent.raw is None else (running > 0.5) == bool(sent.raw)

    def _due(self, held: UnitMemory) -> tuple[Target, Order | None] | None:
        order, register = self._orders.of(self.point), self._register
        if register.is_load and not self._orders.may_stop(self.point):
            return None
        if is_safe_state := order is None:
            if not (self.is_engaged or self._orders.is_safe_state_due):
                return None
            order = self._orders.safe(self.point, register.safe, self.is_engaged)
        target = target_for(register, order, is_safe_state, held)
        if order and target.raw is None and not is_safe_state:
            self._trouble("cannot be written, since the device does not give its scale factor", after_s=0)
            return None
        if self._flash and not self._is_polled:
            return None
        if self._flash and self._flash.is_near_enough(target, order, held):
            self._notices.end("write-budget", self._name)
            self._sent, self.has_failed = target if is_safe_state else None, False
            self._confirm(target)
            return None
        return (target, order) if self._is_time_for(target) else None

    def _is_time_for(self, target: Target) -> bool:
        now_s, sent = self._orders.clock.steady_s(), self._sent
        if sent is None or target.is_safe_state != sent.is_safe_state:
            return True
        if not self.has_failed and (target != sent or self._is_timer_due(target)):
            return True
        pause_s = min(max(self._sent_s - self._trouble_since_s, 0), _LONGEST_PAUSE_S)
        if self._flash:
            pause_s = _STORED_SAFE_PAUSE_S if target.is_safe_state else _STORED_PAUSE_S
        elif self._register.commands and not self.has_failed:
            pause_s = _COMMAND_PAUSE_S
        return (self._is_lost or self.has_failed) and self._is_polled and now_s - self._sent_s >= pause_s

    def _is_timer_due(self, target: Target) -> bool:
        revert, next_poll_s = self._register.revert, self._orders.clock.steady_s() + self._poll_s
        return bool(revert and not target.is_safe_state and next_poll_s - self._timer_set_s > revert.seconds / 2)

    def _is_in_budget(self, target: Target) -> bool:
        if (flash := self._flash) is None:
            return True
        register, orders = self._register, self._orders
        is_released = any(constant.release is not None for constant in register.along)
        has_safe_state = is_released or orders.safe(self.point, register.safe, was_written=True) is not None
        if flash.spend(orders.clock.now_s(), target.is_safe_state, has_safe_state):
            self._notices.end("write-budget", self._name)
            return True
        message = f"{self._name} is stored, and has had its {register.writes_per_day} writes for a day"
        self._notices.alarm("write-budget", self._name, [asset_of(self.point)], message)
        return False

    async def _send(self, target: Target, order: Order | None, held: UnitMemory) -> None:
        register, clock, until_s = self._register, self._orders.clock, order.until_s if order else inf
        cells = [*value_cells(register, target.raw), *along_cells(register, target)]
        if (sets_timer := self._is_timer_due(target)) and register.revert and register.revert.place:
            cells.insert(0, (register.revert.place, register.revert.counts))  # first, so that no set-point lacks it
        self._warn_if_out_of_reach(order, held)
        self.is_engaged |= not target.is_safe_state
        self._sent, self._sent_s, self.has_failed = None, clock.steady_s(), False
        self._is_polled = self._is_lost = self._is_confirmed = False
        try:
            for place, raw in cells:
                words = await self._words(place, raw, held)
                if not await self._client.write(place.table, place.address, words, lambda: clock.now_s() < until_s):
                    return
        except DeviceError as error:
            self._sent, self.has_failed = target, True
            self._trouble(f"cannot be written at {place.address}: {error}")
            if not isinstance(error, RefusedError) or error.code in NO_SUCH_UNIT:
                raise
            if self._flash:
                self._flash.refund()
            return
        self._sent = target
        self._timer_set_s = self._sent_s if sets_timer else -inf if target.is_safe_state else self._timer_set_s
        if self._flash:
            self._flash.acknowledged(target)

    async def _words(self, place: Place, raw: float, held: UnitMemory) -> Words:
        if place is self._register and (commands := self._register.commands):
            return commands.start if raw else commands.stop
        if place.bit is not None:  # the other bits are read at the last moment, as someone else may be changing them
            return with_bit(place, (await held.refresh(place)).words, bool(raw))
        return pack(place, raw)

    def _warn_if_out_of_reach(self, order: Order | None, held: UnitMemory) -> None:
        low, high = value_range(self._register, exponent_of(self._register, held) or 0)
        if order and isfinite(order.value) and not (self._register.within or low <= order.value <= high):
            message = f"{self._name} cannot hold {order.value:g}, and gets the nearest value; check its type and scale"
            self._notices.warn("range", self._name, message)

    def _confirm(self, target: Target) -> None:
        self._is_lost, self._is_confirmed, self._trouble_since_s = False, True, inf
        self.is_engaged = not target.is_safe_state
        self._notices.end("write-failed", self._name, f"{self._name} is written again")

    def _trouble(self, cause: str, after_s: float = _ALARM_AFTER_S) -> None:
        now_s = self._orders.clock.steady_s()
        self._trouble_since_s = min(self._trouble_since_s, now_s)
        if now_s - self._trouble_since_s >= after_s:
            self._notices.alarm("write-failed", self._name, [asset_of(self.point)], f"{self._name} {cause}")
