"""Folds new readings into the memory."""

from collections.abc import Iterator

import numpy as np

from app.control.memory import Memory, Reading, Run
from app.control.tie import follow_outage
from app.control.totals import add_to_today, billing_peak
from app.forecasting.signals import Signal, absorb, sources
from app.model.assets import Battery, Generator
from app.model.renewables import Renewable
from app.model.series import Readings, Samples, Series
from app.model.setpoints import Setpoints
from app.model.site import Site
from app.model.times import HOUR_S
from app.physics.ageing import open_turns
from app.physics.inputs import complete_inputs, respond_to_price
from app.physics.weather import WEATHER_QUANTITIES, available_kw

PRICE_POINTS = ("grid.import_price", "grid.export_price")
IDLE_SHARE = 0.01
LATE_START_S = 300


def observe(
    site: Site, memory: Memory, readings: Readings, forecasts: Series, previous: Setpoints | None, time_s: int
) -> Memory:
    """The memory at `time_s`. A reading after that time is left for later, and one at the newest's time corrects it."""
    new = dict(_new_readings(memory, readings, time_s))
    latest = {
        point: Reading(time_s=int(times_s[-1]), value=float(values[-1])) for point, (times_s, values) in new.items()
    }
    soc = {b.id: soc for b in site.batteries if (soc := _charge(b, memory, new, previous, time_s)) is not None}
    runs = {
        unit.id: _run(unit, memory, new, previous, time_s, site.control.step_minutes * 60) for unit in site.generators
    }
    now = forecasts.row(max(forecasts.step_at(time_s), 0))
    return Memory.model_construct(
        time_s=time_s,
        latest=memory.latest | latest,
        runs=runs,
        soc=soc,
        soc_turns={b.id: _turns(b, memory, new) for b in site.batteries if b.wear},
        signals=_signals(site, memory, new, supplied_powers(site, forecasts), previous),
        prices=memory.prices | {point: now[point] for point in PRICE_POINTS if not np.isnan(now.get(point, np.nan))},
        peak=billing_peak(site, memory, new, time_s),
        outage=follow_outage(memory, new, now.get("grid.connected", 1) < 0.5, time_s),
        today=add_to_today(site, memory, new, runs, previous, time_s),
    )


def supplied_powers(site: Site, forecasts: Series) -> Series:
    """The forecasts as powers that meters could confirm: from the weather, and after the response to price."""
    return respond_to_price(site, complete_inputs(site, forecasts))


def _new_readings(memory: Memory, readings: Readings, time_s: int) -> Iterator[tuple[str, Samples]]:
    for point, (times_s, values) in readings.items():
        first, stop = 0, int(times_s.searchsorted(time_s, side="right"))
        if (known := memory.latest.get(point)) and known.time_s <= time_s:
            first = int(times_s.searchsorted(known.time_s))
            first += first < stop and times_s[first] == known.time_s and values[first] == known.value
        if first < stop:
            yield point, Samples(times_s[first:stop], values[first:stop])


def _charge(battery: Battery, memory: Memory, new: Readings, previous: Setpoints | None, time_s: int) -> float | None:
    """None until a charge has been measured or a power has been set."""
    if reading := new.get(f"{battery.id}.soc"):
        soc, since_s = float(reading.values[-1]), int(reading.times_s[-1])
    elif battery.id in memory.soc or previous:
        soc, since_s = memory.soc.get(battery.id, battery.initial_soc), memory.time_s or time_s
    else:
        return None
    if previous is None or since_s >= time_s:
        return soc
    measured = new.get(f"{battery.id}.kw")
    kw = float(measured.values.mean()) if measured else previous.values.get(f"{battery.id}.kw", 0.0)
    hours = max(min(time_s, previous.valid_until_s) - max(since_s, previous.valid_from_s), 0) / HOUR_S
    return min(max(battery.soc_after(soc, kw, hours), min(soc, battery.floor_soc)), max(soc, battery.max_soc))


def _turns(battery: Battery, memory: Memory, new: Readings) -> tuple[float, ...]:
    turns, reading = memory.soc_turns.get(battery.id, ()), new.get(f"{battery.id}.soc")
    return open_turns((*turns, *np.round(reading.values, 3))) if reading else turns


def _run(unit: Generator, memory: Memory, new: Readings, previous: Setpoints | None, time_s: int, step_s: int) -> Run:
    told = previous.values.get(f"{unit.id}.running") if previous else None
    run = memory.runs.get(unit.id) or _initial_run(unit, time_s)
    heard = [memory.latest[p].time_s for p in (f"{unit.id}.running", f"{unit.id}.kw") if p in memory.latest]
    seen_s, states = max(heard, default=None), _running_states(unit, memory, new, bool(told))
    if previous and not heard and not states:  # with no meter at all, a unit is taken to do as it was told
        states = [(previous.valid_from_s, previous.expected.get(f"{unit.id}.running", run.running) > 0.5)]
    for at_s, running in states:
        if running != run.running:
            since_s: int | None = at_s
            if previous and told == running and previous.valid_from_s <= at_s:
                since_s = min(at_s, max(previous.valid_from_s, seen_s or 0))
            elif seen_s is None and previous is None and not running:
                since_s = None
            run = Run(running, run.kw, since_s, None, at_s if told and not running and seen_s else None)
        seen_s = at_s
    kw = previous.expected.get(f"{unit.id}.kw", run.kw) if previous else run.kw
    if measured := new.get(f"{unit.id}.kw"):
        kw = float(measured.values[-1])
    elif time_s == memory.time_s:
        kw = run.kw
    commanded_s = (run.commanded_s or previous.valid_from_s) if previous and told and not run.running else None
    if run.tripped_s is not None and commanded_s is not None and commanded_s <= run.tripped_s:
        commanded_s = None
    run = run._replace(kw=min(max(kw, unit.min_kw), unit.max_kw) * run.running, commanded_s=commanded_s)
    metered = bool(heard) and any(f"{unit.id}.{quantity}" in new for quantity in ("running", "kw"))
    return _timed_start(unit, run, memory.time_s or time_s, time_s, metered, step_s)


def _timed_start(unit: Generator, run: Run, before_s: int, time_s: int, metered: bool, step_s: int) -> Run:
    """Only time in which its meter is heard counts against a start, so a lost link fails none."""
    if run.commanded_s is None:
        return run._replace(late_s=0)
    overdue = metered and before_s >= run.commanded_s + unit.start_minutes * 60
    late_s = run.late_s + min(time_s - before_s, step_s) * overdue
    if late_s > max(step_s, LATE_START_S):
        return run._replace(commanded_s=None, late_s=0, failed_s=time_s)
    return run._replace(late_s=late_s)


def _initial_run(unit: Generator, time_s: int) -> Run:
    initial = unit.initial
    since_s = None if initial.for_minutes is None else time_s - round(initial.for_minutes * 60)
    return Run(initial.running, initial.kw or 0.0, since_s)


def _running_states(unit: Generator, memory: Memory, new: Readings, told_to_run: bool) -> list[tuple[int, bool]]:
    """By its flag, or where none is sent by its output. A unit that may idle at 0 kW gets the benefit of the doubt."""
    if flags := new.get(f"{unit.id}.running"):
        return list(zip(flags.times_s.tolist(), (flags.values > 0.5).tolist(), strict=True))
    if not (power := new.get(f"{unit.id}.kw")):
        return []
    producing = power.values > IDLE_SHARE * unit.max_kw
    if f"{unit.id}.running" in memory.latest:  # a flag that is sent only when it changes still stands
        return [(time_s, True) for time_s in power.times_s[producing & told_to_run].tolist()]
    return list(zip(power.times_s.tolist(), (producing | (told_to_run and not unit.min_kw)).tolist(), strict=True))


def _signals(
    site: Site, memory: Memory, new: Readings, supplied: Series, previous: Setpoints | None
) -> dict[str, Signal]:
    told = previous.values if previous else {}
    readings = {f"{source.id}.available_kw": _availability(source, memory, new, told) for source in site.renewables}
    for load in site.loads:
        point, drawn = f"{load.id}.demand_kw", new.get(f"{load.id}.kw")
        readings[point] = new.get(point)
        if point not in new and drawn and not told.get(f"{load.id}.shed_kw") and drawn.values[-1] > 0:
            readings[point] = Samples(drawn.times_s, drawn.values - told.get(f"{load.id}.shifted_kw", 0.0))
        elif point not in new and drawn and point not in memory.signals:
            readings[point] = drawn
    signals = {}
    for source in sources(site):
        signal = memory.signals.get(source.point)
        if samples := readings[source.point]:
            signal = absorb(signal, source, samples, supplied, site.zone)
        if signal:
            signals[source.point] = signal
    return signals


def _availability(source: Renewable, memory: Memory, new: Readings, told: dict[str, float]) -> Samples | None:
    """As measured; or from the weather; or else its output, but not while that is being held down."""
    if measured := new.get(f"{source.id}.available_kw"):
        return measured
    weather = {name: samples for name in WEATHER_QUANTITIES if (samples := new.get(f"{source.id}.{name}"))}
    if driver := weather.get("wind_speed_m_s") or weather.get("irradiance_w_m2"):
        at_times = {name: np.interp(driver.times_s, *samples) for name, samples in weather.items()}
        if "temperature_c" not in at_times and (known := memory.latest.get(f"{source.id}.temperature_c")):
            at_times["temperature_c"] = np.full(len(driver.times_s), known.value)
        if (kw := available_kw(source, at_times)) is not None:
            return Samples(driver.times_s, kw)
    if not (output := new.get(f"{source.id}.kw")):
        return None
    limit_kw = told.get(f"{source.id}.limit_kw", source.rated_kw)
    free = (output.values < limit_kw - IDLE_SHARE * source.rated_kw) | (limit_kw >= source.rated_kw)
    return Samples(output.times_s[free], output.values[free]) if free.any() else None
