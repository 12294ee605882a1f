"""Shared inverters: what reaches the microgrid of the power that the assets behind them offer."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from math import inf

from app.model.assets.inverter import Inverter
from app.model.site import Site
from sim.plant.operating_point.droop_response import DroopResponse, SharedResponse, share


def ac_side_kw(inverter: Inverter, offered_kw: float) -> float:
    kw = offered_kw * inverter.efficiency if offered_kw > 0 else offered_kw / inverter.efficiency
    return min(max(kw, -inverter.rated_kw), inverter.rated_kw)


def _dc_side_kw(inverter: Inverter, ac_kw: float) -> float:
    kw = min(max(ac_kw, -inverter.rated_kw), inverter.rated_kw)
    return kw / inverter.efficiency if kw > 0 else kw * inverter.efficiency


class InverterWiring:
    """`fed_kw` is by asset id. Until `clip`, it holds what the assets offer, which may be more than can pass."""

    def __init__(self, site: Site, fed_kw: dict[str, float]) -> None:
        self._site, self._fed_kw = site, fed_kw
        self._behind = {name: inverter for inverter in site.inverters for name in inverter.assets}

    def net_kw(self) -> float:
        """What all assets together feed the microgrid."""
        kept_kw = sum(self._offered_kw(inverter) - self._ac_kw(inverter) for inverter in self._site.inverters)
        return sum(self._fed_kw.values()) - kept_kw

    def needed_kw(self, asset_id: str, more_kw: float) -> float:
        """The asset's power at which the microgrid gets this much more, or as near to that as its inverter allows."""
        was_kw = self._fed_kw[asset_id]
        if not (more_kw and (inverter := self._behind.get(asset_id))):
            return was_kw + more_kw
        move_kw = _dc_side_kw(inverter, self._ac_kw(inverter) + more_kw) - self._offered_kw(inverter)
        return was_kw + (move_kw if move_kw * more_kw > 0 else 0.0)

    def move(self, asset_id: str, kw: float) -> float:
        """Returns how much more the microgrid then gets."""
        inverter, was_kw = self._behind.get(asset_id), self._fed_kw[asset_id]
        before_kw = self._ac_kw(inverter) if inverter else was_kw
        self._fed_kw[asset_id] = kw
        return (self._ac_kw(inverter) if inverter else kw) - before_kw

    def respond(self, need_kw: float, responses: Iterable[DroopResponse], most_error_hz: float) -> SharedResponse:
        """Meet a need of either sign by droop. The responses are the assets' own, before any inverter."""
        sign, seen = 1 if need_kw > 0 else -1, list[DroopResponse]()
        own = defaultdict[str, list[DroopResponse]](list)
        for response in responses:
            inverter = self._behind.get(response.asset_id)
            (own[inverter.id] if inverter else seen).append(response)
        for inverter in self._site.inverters:
            seen += self._as_seen(inverter, own[inverter.id], sign)
        shared = share(abs(need_kw), seen, most_error_hz)
        moves_kw = {name: kw for name, kw in shared.kw.items() if name not in own}
        for inverter in self._site.inverters:
            if kw := shared.kw.get(inverter.id):
                dc_kw = _dc_side_kw(inverter, self._ac_kw(inverter) + sign * kw) - self._offered_kw(inverter)
                moves_kw |= share(abs(dc_kw), own[inverter.id], inf).kw
        for asset_id, kw in moves_kw.items():
            self._fed_kw[asset_id] += sign * kw
        return shared

    def clip(self) -> tuple[Mapping[str, float], float]:
        """Batteries give way to the rating first, and then renewables. Returns the inverters' powers and their loss."""
        site, fed_kw = self._site, self._fed_kw
        for inverter in site.inverters:
            excess_kw = self._offered_kw(inverter) - _dc_side_kw(inverter, self._ac_kw(inverter))
            for asset in (*reversed(site.batteries), *reversed(site.renewables)):
                if asset.id in inverter.assets and fed_kw[asset.id] * excess_kw > 0:
                    cut_kw = min(excess_kw, fed_kw[asset.id], key=abs)
                    fed_kw[asset.id] -= cut_kw
                    excess_kw -= cut_kw
        ac_kw = {inverter.id: self._ac_kw(inverter) for inverter in site.inverters}
        return ac_kw, sum(map(self._offered_kw, site.inverters), 0.0) - sum(ac_kw.values())

    def _offered_kw(self, inverter: Inverter) -> float:
        return sum(self._fed_kw[name] for name in inverter.assets)

    def _ac_kw(self, inverter: Inverter) -> float:
        return ac_side_kw(inverter, self._offered_kw(inverter))

    def _as_seen(self, inverter: Inverter, responses: Sequence[DroopResponse], sign: int) -> Iterator[DroopResponse]:
        """Their sum on the AC side, in straight pieces. It bends at the rating, and where the power turns round."""
        responses = [each for each in responses if each.kw > 0]
        offered_kw, most_kw = self._offered_kw(inverter), inverter.rated_kw
        bends_kw = [_dc_side_kw(inverter, kw) for kw in (-most_kw, 0.0, most_kw)]
        corners_hz = sorted({hz for each in responses for hz in (each.from_hz, each.to_hz)})
        line = [(hz, offered_kw + sign * sum(each.at(hz) for each in responses)) for hz in corners_hz]
        for (from_hz, from_kw), (to_hz, to_kw) in pairwise(line):
            low_kw, high_kw = sorted((from_kw, to_kw))
            cuts_kw = sorted({low_kw, high_kw, *(kw for kw in bends_kw if low_kw < kw < high_kw)}, reverse=sign < 0)
            for ends_kw in pairwise(cuts_kw):
                first_hz, last_hz = (from_hz + (to_hz - from_hz) * (kw - from_kw) / (to_kw - from_kw) for kw in ends_kw)
                first_kw, last_kw = (ac_side_kw(inverter, kw) for kw in ends_kw)
                yield DroopResponse(inverter.id, abs(last_kw - first_kw), first_hz, last_hz)
