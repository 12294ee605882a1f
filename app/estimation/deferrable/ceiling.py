"""The most that a deferrable load has shown that it draws, such as a worn pump or a vehicle with a small charger."""

from app.estimation.meters.flags import RUNNING_SHARE
from app.estimation.state import Shortfall, UnitRecord
from app.estimation.step import NOISE_SHARE, MeteredStep
from app.estimation.units.asked import are_all_at_limit, has_spare_power, responding_units
from app.estimation.units.capability import KEPT_S, NO_RECORD
from app.model.assets.deferrable import DeferrableLoad
from app.model.points import SITE

# A load that follows its orders stays within this share of its rating.
FOLLOWING_SHARE = 0.05
_AVERAGED_TIMES = 8
# A frequency within this share of its band is at nominal, where a governor without droop keeps it.
_BAND_SHARE = 0.05


def draws_nothing(step: MeteredStep, load: DeferrableLoad) -> bool:
    read = step.means.get(load.points.kw)
    return read is None or read.mean <= RUNNING_SHARE * load.max_kw


def had_supply(step: MeteredStep, load: DeferrableLoad) -> bool:
    """Whether no shortage held it back. One that draws less unloads an island's units, and so speeds the island up."""
    if has_spare_power(step, step.told[load.points.kw] if draws_nothing(step, load) else FOLLOWING_SHARE * load.max_kw):
        return True
    if step.is_connected or are_all_at_limit(step, 1):
        return False
    nominal_hz, has_droop = step.site.frequency_hz, all(unit.accepts == "droop" for unit in responding_units(step))
    margin_hz = _BAND_SHARE * (step.site.frequency_range_hz[1] - nominal_hz)
    return not step.value(SITE.frequency_hz) < nominal_hz + (margin_hz if has_droop else -margin_hz)


def with_ceiling(step: MeteredStep, load: DeferrableLoad, missed: Shortfall | None) -> UnitRecord:
    """Its record after this step. `missed` is the order that it has last missed, if that still counts."""
    record, read = step.state.units.get(load.id, NO_RECORD), step.means.get(load.points.kw)
    ceiling = next(iter(record.ceilings), None)
    if ceiling and (ceiling.seen_s < step.end_s - KEPT_S or ceiling.kw > load.max_kw * (1 - FOLLOWING_SHARE / 2)):
        ceiling = None
    if read is None or load.points.kw in step.bases or draws_nothing(step, load):
        return UnitRecord((ceiling,) if ceiling else (), ignored=missed)
    kw, tolerance_kw = read.mean, FOLLOWING_SHARE * load.max_kw + read.doubt
    # One that started late or was full early drew more for part of the step.
    is_level = read.high * (1 - NOISE_SHARE) <= kw + tolerance_kw
    if missed and missed.seen_s == step.end_s and kw < missed.asked_kw and is_level:
        if ceiling and kw >= ceiling.kw - tolerance_kw:
            return UnitRecord((_shown_again(ceiling, missed, tolerance_kw),))
        was = record.ignored
        if was and was.seen_s == step.end_s - step.step_s and abs(was.kw - kw) <= tolerance_kw:
            return UnitRecord((missed._replace(kw=(was.kw + kw) / 2, since_s=was.seen_s - step.step_s, times=2),))
    elif ceiling and kw > ceiling.kw + tolerance_kw / 2:
        # It stands, though higher, until the load has drawn what it once failed to.
        stands = kw < min(ceiling.asked_kw, load.max_kw) - tolerance_kw
        ceiling = ceiling._replace(kw=kw) if stands else None
    return UnitRecord((ceiling,) if ceiling else (), ignored=missed)


def _shown_again(ceiling: Shortfall, missed: Shortfall, tolerance_kw: float) -> Shortfall:
    weight = 1 / min(ceiling.times + 1, _AVERAGED_TIMES) if missed.kw <= ceiling.kw + tolerance_kw else 1.0
    kw = ceiling.kw + weight * (missed.kw - ceiling.kw)
    return missed._replace(kw=kw, since_s=ceiling.since_s, times=ceiling.times + 1)
