"""What a plant file's faults do to each asset at a given time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

from sim.plant.truth import AssetFault


@dataclass(frozen=True)
class Impairment:
    """All that is wrong with one asset."""

    rating_share: float = 1.0
    manual: bool = False
    manual_kw: float | None = None
    reports_manual: bool = False
    failing_share: float = 0.0
    start_minutes: float = 0.0
    ramp_kw_per_minute: float = inf
    export_kw: float = inf
    ignores_limit: bool = False

    def plus(self, fault: AssetFault) -> "Impairment":
        """Of two faults of one kind the worse holds, and of two powers in manual the later."""
        share = 1.0 if fault.share is None else fault.share
        match fault.kind:
            case "derated":
                return replace(self, rating_share=min(self.rating_share, share))
            case "manual":
                return replace(self, manual=True, manual_kw=fault.kw, reports_manual=bool(fault.reports))
            case "fails-to-start":
                return replace(self, failing_share=max(self.failing_share, share))
            case "slow":
                ramp = min(self.ramp_kw_per_minute, fault.ramp_kw_per_minute or inf)
                lead_minutes = max(self.start_minutes, fault.start_minutes or 0)
                return replace(self, start_minutes=lead_minutes, ramp_kw_per_minute=ramp)
            case "export-limiter":
                return replace(self, export_kw=min(self.export_kw, fault.kw or 0.0))
            case "ignores-limit":
                return replace(self, ignores_limit=True)


SOUND = Impairment()


def impairments(faults: Sequence[AssetFault], start_s: int, time_s: int) -> dict[str, Impairment]:
    """By asset id, for the step that begins at `time_s` in a run that began at `start_s`."""
    found: dict[str, Impairment] = {}
    for fault in faults:
        from_s, until_s = fault.span_s(start_s)
        if from_s <= time_s < until_s:
            found[fault.asset] = found.get(fault.asset, SOUND).plus(fault)
    return found
