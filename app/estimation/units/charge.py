"""A battery's charge: its reading checked against the count of its power, and the capacity that the two show."""

from math import isnan, sqrt
from typing import NamedTuple

import numpy as np

from app.estimation.state import ChargeRecord, MeterFault, PlantState
from app.estimation.step import END_SOC, MeteredStep
from app.estimation.units.capability import charge_record
from app.model.assets.units import Battery
from app.model.series import Readings, Samples
from app.model.setpoints import Setpoints
from app.model.times import HOUR_S

COUNT, BY_CHARGE = "the count of its power", "the change of its charge"
# A reading is frozen once the count has moved this far, and somewhat further than the reading's own steps.
FROZEN_SOC, UNSEEN_RESOLUTION, COARSEST_RESOLUTION = 0.03, 0.04, 0.125
JUMP_SOC = 0.06
# A stretch teaches once this much charge has moved in it. Its weight then fades with each later one.
STRETCH_SOC, KEPT_SHARE, FEWEST_STRETCHES = 0.1, 0.97, 3
# The file's capacity, and its efficiency, weigh as much as stretches of this much charge.
CAPACITY_PRIOR_SOC, EFFICIENCY_PRIOR_SOC = 0.03, 0.3
# The file stands until the battery is this far from it. What is planned on then moves in steps of half as much.
NOTICEABLE_SHARE = 0.04
# A count of the power is trusted to this share of what it counts.
COUNT_SHARE = 0.03
_FEWEST_SAMPLES, _LEAST_NOISE = 8, 5e-4


class ReadCharge(NamedTuple):
    soc: float
    noise: float = 0.0
    """The deviation of one sample. With `deviation`, that of `soc`, it is 0 where the readings show no noise."""
    deviation: float = 0.0


def read_charge(battery: Battery, soc: Samples, power: Samples | None) -> ReadCharge:
    """The last reading. Where readings are noisy all of them count, each carried to the end by the power since."""
    times_s, values = soc
    noise = float(np.median(np.abs(np.diff(values, 2)))) / 1.65 if len(values) >= _FEWEST_SAMPLES else 0.0
    if noise < _LEAST_NOISE:
        return ReadCharge(float(values[-1]))
    # With no power to go by, it is taken to be steady and of any size.
    to_come, slope_deviation = (times_s[-1] - times_s) / HOUR_S, 1.0
    if power and len(power.values) >= _FEWEST_SAMPLES:
        hours = np.diff(power.times_s, prepend=power.times_s[0]) / HOUR_S
        counted = np.interp(times_s, power.times_s, battery.conversion.gain_kwh(power.values, hours).cumsum())
        to_come, slope_deviation = (counted[-1] - counted) / battery.capacity_kwh, 3 * COUNT_SHARE
        values = values + to_come
    kept = np.abs(values - np.median(values)) <= 5 * noise + 3 * slope_deviation * np.ptp(to_come)
    design = np.column_stack((np.ones(kept.sum()), to_come[kept]))
    spread = np.linalg.inv(design.T @ design + np.diag([0.0, (noise / slope_deviation) ** 2]))
    return ReadCharge(float((spread @ design.T @ values[kept])[0]), noise, noise * sqrt(spread[0, 0]))


def check_charge(step: MeteredStep, battery: Battery, reading: ReadCharge) -> ChargeRecord:
    """Leaves `step.soc` with what is believed."""
    record, point = charge_record(battery, step.state), battery.points.soc
    read, fault = reading.soc, step.faults.get(point)
    is_reversed = bool(fault and fault.kind == "reversed")
    step.believe_soc(battery.id, soc := 1 - read if is_reversed else read)
    record = record or _first_record(step, battery, soc)
    record = record._replace(noise=reading.noise)
    if _mirrors_its_order(step, battery, soc - step.state.soc.get(battery.id, soc)):
        _turn_power_over(step, battery.points.kw)
    power = step.means.get(battery.points.kw)
    if power is None or record.time_s != step.end_s - step.step_s or battery.points.kw not in step.meters:
        if fault and fault.kind == "frozen" and soc == record.read:
            step.believe_soc(battery.id, None)
            return record
        step.absolve(point)
        return _restarted(record, step.end_s, soc, reading.deviation)
    per_kw = step.hours / battery.capacity_kwh
    gained, lost = (
        float(battery.conversion.gain_kwh(kw, per_kw)) for kw in (power.mean - power.positive, power.positive)
    )
    capacity_share, each_way = record.learned[0], sqrt(record.learned[1])
    moved = (gained * each_way + lost / each_way) / capacity_share
    believed, deviation = _believed(step, battery, record, soc, moved), reading.deviation
    if believed == soc and deviation and point not in step.faults:
        believed, deviation = _with_count(battery, record, reading._replace(soc=soc), moved, lost - gained)
    step.believe_soc(battery.id, believed)
    stretch = (record.stretch[0] + soc - record.read, record.stretch[1] + gained, record.stretch[2] + lost)
    has_jumped = abs(soc - record.soc - moved) > JUMP_SOC + abs(moved)
    is_broken, changed = has_jumped or ((fault or point in step.faults) and not is_reversed), abs(soc - record.read)
    after = record._replace(
        time_s=step.end_s,
        read=soc,
        soc=believed,
        changed_s=step.end_s if changed else record.changed_s,
        counted=0.0 if changed else _counted(battery, record, moved),
        resolution=min(record.resolution or 1.0, changed) if changed else record.resolution,
        deviation=deviation,
        stretch=(0.0, 0.0, 0.0) if is_broken else stretch,
    )
    return after if is_broken else _after_stretch(step, battery, after, read)


def _first_record(step: MeteredStep, battery: Battery, soc: float) -> ChargeRecord:
    was, filed = step.state.latest.get(battery.points.soc), (battery.capacity_kwh, battery.conversion.round_trip)
    time_s, read = (was.time_s, was.value) if was else (0, soc)
    return ChargeRecord(time_s, read, read, time_s or step.end_s, filed=filed)


def _restarted(record: ChargeRecord, time_s: int, soc: float, deviation: float) -> ChargeRecord:
    return record._replace(time_s=time_s, read=soc, soc=soc, deviation=deviation, counted=0.0, stretch=(0.0, 0.0, 0.0))


def _with_count(
    battery: Battery, record: ChargeRecord, reading: ReadCharge, moved: float, turned: float
) -> tuple[float, float]:
    """A noisy reading and the count, weighed as a Kalman filter does; and the deviation that is left."""
    by_count, variance = record.soc + moved, record.deviation**2 + (COUNT_SHARE * turned) ** 2 + 1e-8
    if (reading.soc - by_count) ** 2 > 16 * (variance + reading.deviation**2):
        return reading.soc, reading.deviation
    gain = variance / (variance + reading.deviation**2)
    soc, deviation = by_count + gain * (reading.soc - by_count), sqrt((1 - gain) * variance)
    # Noise alone does not take a battery out of its range.
    inside = min(max(soc, battery.floor_soc), battery.max_soc)
    return inside if abs(inside - soc) <= 4 * deviation else soc, deviation


def _counted(battery: Battery, record: ChargeRecord, moved: float) -> float:
    """A full battery may go on drawing a little, and its reading rightly stands still."""
    is_full = record.read >= battery.max_soc - END_SOC
    return min(record.counted + moved, 0.0) if is_full else record.counted + moved


def _believed(step: MeteredStep, battery: Battery, record: ChargeRecord, soc: float, moved: float) -> float:
    point, fault = battery.points.soc, step.faults.get(battery.points.soc)
    by_count = min(max(record.soc + moved, min(record.soc, battery.floor_soc)), max(record.soc, battery.max_soc))
    is_frozen = bool(fault and fault.kind == "frozen")
    resolution = min(record.resolution, COARSEST_RESOLUTION) or UNSEEN_RESOLUTION
    counted = _counted(battery, record, moved)
    if soc == record.read and (is_frozen or abs(counted) > max(FROZEN_SOC, 1.3 * resolution / record.learned[0])):
        estimate = by_count if is_frozen else min(max(soc + counted, 0.0), 1.0)
        step.faults[point] = MeterFault("frozen", record.changed_s, soc, estimate, COUNT, is_certain=True)
        step.bases[point] = COUNT
        return estimate
    allowed = JUMP_SOC + 0.6 * abs(moved) + 4 * record.noise + min(record.resolution, COARSEST_RESOLUTION)
    if is_frozen:
        del step.faults[point]
    elif fault is None and abs(soc - record.soc - moved) > allowed:
        # A rise is believed only once it has lasted, as after a recalibration. A fall is safer to believe at once.
        step.faults[point] = MeterFault("spike", step.end_s, soc, by_count, COUNT, is_certain=True)
        step.bases |= {point: COUNT} if soc > by_count else {}
        return min(soc, by_count)
    elif fault and fault.kind == "reversed":
        step.bases[point] = "its reading, turned over"
    else:
        step.absolve(point)
    return soc


def _after_stretch(step: MeteredStep, battery: Battery, record: ChargeRecord, read: float) -> ChargeRecord:
    seen, gained, lost = record.stretch
    if abs(net := gained + lost) >= FROZEN_SOC + 3 * record.noise and -2 < seen / net < -0.5:
        return _turned_over(step, battery, record._replace(stretch=(0.0, 0.0, 0.0)), read)
    if gained - lost < STRETCH_SOC:
        return record
    terms = (gained * gained, gained * lost, lost * lost, gained * seen, lost * seen, 1.0)
    sums = tuple(KEPT_SHARE * total + term for total, term in zip(record.sums, terms, strict=True))
    record = record._replace(stretch=(0.0, 0.0, 0.0), sums=sums)
    same, apart = CAPACITY_PRIOR_SOC**2 / 2, EFFICIENCY_PRIOR_SOC**2 / 4
    normal = np.array([[sums[0] + same + apart, sums[1] - apart], [sums[1] - apart, sums[2] + same + apart]])
    per_gain, per_loss = np.linalg.solve(normal, np.array(sums[3:5]) + same).clip(0.5, 5.0).tolist()
    found = (1 / sqrt(per_gain * per_loss), min(per_gain / per_loss, 1 / battery.conversion.round_trip))
    if sums[-1] < FEWEST_STRETCHES - 0.5 or np.abs(np.divide(found, record.learned) - 1).max() < NOTICEABLE_SHARE / 2:
        return record
    learned = tuple(1.0 if abs(share - 1) < NOTICEABLE_SHARE else round(share, 3) for share in found)
    since_s = step.end_s if record.learned == (1.0, 1.0) else record.learned_s
    return record._replace(learned=(learned[0], learned[1]), learned_s=since_s)


def _turned_over(step: MeteredStep, battery: Battery, record: ChargeRecord, read: float) -> ChargeRecord:
    """The charge has moved against the power, so one of the two is wired the wrong way round, or is no longer."""
    points, kw = battery.points, step.value(battery.points.kw)
    if points.kw not in step.confirmed and kw * step.told.get(points.kw, 0.0) < 0:
        _turn_power_over(step, points.kw)
        return record
    step.believe_soc(battery.id, soc := 1 - record.read)
    if step.faults.pop(points.soc, None) is None:
        step.faults[points.soc] = MeterFault("reversed", step.end_s, read, soc, COUNT, is_certain=True)
    return record._replace(read=soc, soc=soc)


def _turn_power_over(step: MeteredStep, point: str) -> None:
    kw = step.value(point)
    if step.faults.pop(point, None) is None:
        step.faults[point] = MeterFault("reversed", step.end_s, kw, -kw, BY_CHARGE, is_certain=True)
    step.estimate(point, -kw, BY_CHARGE)


def _mirrors_its_order(step: MeteredStep, battery: Battery, changed_soc: float) -> bool:
    """Whether its meter shows the opposite of its set-point, while nothing else speaks against the set-point."""
    point, tolerance_kw = battery.points.kw, step.tolerance_kw(battery)
    told_kw, is_checked = (
        step.told.get(point, 0.0),
        point in step.confirmed or step.bases.get(point, BY_CHARGE) != BY_CHARGE,
    )
    is_mirrored = abs(step.value(point) + told_kw) <= tolerance_kw < abs(told_kw) / 3
    return is_mirrored and step.is_steady and not is_checked and changed_soc * told_kw <= 0


def present_soc(
    battery: Battery, state: PlantState, believed: Readings, previous: Setpoints | None, time_s: int
) -> float | None:
    """The last charge that is believed, moved on by the power since. None until one is read or a power is set."""
    if reading := believed.get(battery.points.soc):
        soc, since_s = float(reading.values[-1]), int(reading.times_s[-1])
    elif battery.id in state.soc or previous:
        soc, since_s = state.soc.get(battery.id, battery.initial_soc), state.time_s or time_s
    else:
        return None
    if previous is None or since_s >= time_s:
        return soc
    measured = believed.get(battery.points.kw)
    kw = float(measured.values.mean()) if measured else np.nan
    kw = previous.values.get(battery.points.kw, 0.0) if isnan(kw) else kw
    hours = max(min(time_s, previous.valid_until_s) - max(since_s, previous.valid_from_s), 0) / HOUR_S
    moved = soc + float(battery.conversion.gain_kwh(kw, hours)) / battery.capacity_kwh
    return min(max(moved, min(soc, battery.floor_soc)), max(soc, battery.max_soc))
