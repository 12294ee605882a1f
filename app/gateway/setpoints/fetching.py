"""Keeps the site and its set-points in hand, on disk too, for when the service has gone."""

import logging
from math import inf
from typing import Any

from app.gateway.config.loading import LoadedFile
from app.gateway.device import Surroundings
from app.gateway.rest import LinkError, RestClient
from app.gateway.setpoints.orders import steps_in
from app.model.errors import InputError
from app.model.parsing import parse_site
from app.model.setpoints import Step

log = logging.getLogger(__name__)

_SITE_AGAIN_S = 60
_SAFE_STATE_OWED_S = 60
"""After the last set-points, even those of a run that was killed, devices have this long to get safe values."""


class SetpointFetcher:
    def __init__(self, loaded: LoadedFile, rest: RestClient, around: Surroundings) -> None:
        self._loaded, self._rest, self._state, self._orders = loaded, rest, around.state, around.orders
        self._site_asked_s, self._site_document = -inf, None
        if (site := self._state.recall("site")) is not None:
            try:
                self._use_site(site)
            except LinkError as error:
                log.warning("%s", error)
        self._recalled = [Step(**step) for step in self._state.recall("steps") or ()]
        """Those from before a restart. They are used only if the service cannot be asked for newer ones."""
        self._had_steps_s = self._orders.clock.steady_s() if self._recalled else -inf
        if not self._orders.clock.resume(self._state.recall("clock")):
            self._recalled = []  # they may have expired

    async def fetch(self) -> None:
        """Raises LinkError, and then keeps what it has."""
        orders, now_s = self._orders, self._orders.clock.steady_s()
        try:
            served = await self._rest.setpoints()
            try:
                steps = [] if served is None else steps_in(served)
            except ValueError as error:
                raise LinkError(f"the service's set-points cannot be used: {error}") from None
            if not steps:  # at once, since the site may be gone too
                self._use_steps([])
            # New set-points may come of a new site, whose limits must be known before they are written.
            if steps != orders.steps or now_s - self._site_asked_s > _SITE_AGAIN_S:
                self._use_site(await self._rest.site())
                self._site_asked_s = now_s
        except LinkError as error:
            orders.steps, self._recalled = self._recalled or orders.steps, []
            last_steps = self._state.recall("steps")
            # A first run that is refused, as for a wrong key, has not lost its service. It has never had one.
            is_outage = error.status is None or error.status >= 500
            orders.is_safe_state_due = is_outage if last_steps is None else bool(last_steps) or self._owes_safe_state
            raise
        self._use_steps(steps)

    def give_up(self) -> None:
        """Drop the set-points, on exit."""
        self._orders.steps = ()
        self._orders.is_safe_state_due |= self._owes_safe_state

    @property
    def _owes_safe_state(self) -> bool:
        return self._orders.clock.steady_s() - self._had_steps_s < _SAFE_STATE_OWED_S

    def _use_steps(self, steps: list[Step]) -> None:
        orders = self._orders
        if steps != orders.steps:
            orders.steps = steps
        self._recalled, self._had_steps_s = [], orders.clock.steady_s() if steps else self._had_steps_s
        orders.is_safe_state_due = self._owes_safe_state
        self._state.keep("clock", orders.clock.correction())
        self._state.keep("steps", [step.model_dump() for step in steps])

    def _use_site(self, document: Any) -> None:
        if document == self._site_document:
            return
        try:
            site = parse_site(document)
        except InputError as error:
            raise LinkError(f"the site cannot be read; is the service a later release? {error.faults[0]}") from None
        self._orders.use_site(site)
        self._site_document = document
        self._state.keep("site", document)
        for fault in self._loaded.faults_on(site):
            log.error("%s", fault)
        if site.in_shadow:
            log.info("%s is in shadow mode, so there are no set-points to write until it goes live", site.id)
        if site.clock == "simulated" and not self._orders.clock.is_simulated:
            log.warning("%s has `clock: simulated`, so its set-points may not be for the present time", site.id)
