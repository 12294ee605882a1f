"""Running totals, registers that take turns, and loggers' stamps. Each file is written from the powers it must give."""

import json

import numpy as np
import pytest

from app.formats.series.loading import load_series
from app.formats.uploads.reading import read_measurements
from app.model.times import to_iso
from tests.formats.support import LOAD, SITE, epoch, make_site, read, refusal, stamps, table

KW = np.array([1.6, 2.4, 2.0, 2.8, 1.2, 3.2, 2.0, 1.6, 2.4, 3.6, 2.8, 2.0, 1.6, 2.4, 2.0, 1.2])
COUNTED = np.append(0, np.cumsum(KW / 4))
TIMES = stamps(17, 15)


def cells(values):
    return ["" if np.isnan(value) else f"{value:.3f}" for value in values]


def metered(readings, heading="Load [kWh]", site=SITE, **options):
    return read(table(f"time,{heading}", TIMES, cells(readings)), site, **options)


def changed(values, at, to):
    values = values.copy()
    values[at] = to
    return values


@pytest.mark.parametrize(
    "readings",
    [
        COUNTED,
        COUNTED + 6200,
        (COUNTED + 99_996) % 100_000,
        (COUNTED + 6550) % 6553.6,
        np.where(np.arange(17) > 8, COUNTED - COUNTED[8], COUNTED + 6200),
        np.where(np.arange(17) > 1, COUNTED - COUNTED[1], COUNTED + 6200),
        (COUNTED + 63) % 65.536,
    ],
    ids=["from 0", "far from 0", "dials roll over", "16 bits roll over", "reset", "early reset", "16 bits of Wh"],
)
@pytest.mark.parametrize("stamps_mark", ["start", "end"])
def test_a_running_total_gives_the_power_between_its_readings(readings, stamps_mark):
    loaded = metered(readings, stamps=stamps_mark)
    assert (loaded.series.start_s, loaded.series[LOAD]) == (epoch(TIMES[0]), pytest.approx(KW))
    assert "is read as a meter's running total in kWh" in loaded.warnings[0]


@pytest.mark.parametrize("lost", [np.nan, 0, 4e9], ids=["blank", "dropout", "misread"])
def test_the_energy_around_a_lost_reading_is_kept(lost):
    series = metered(changed(COUNTED + 6200, 5, lost)).series
    assert series[LOAD] == pytest.approx(changed(KW, [4, 5], KW[4:6].mean()))


@pytest.mark.parametrize("start", [0, 3100, 91_000], ids=["reset at the reading", "lower meter", "higher meter"])
def test_the_step_in_which_a_meter_is_changed_is_a_gap(start):
    loaded = metered(np.where(np.arange(17) >= 9, COUNTED - COUNTED[9] + start, COUNTED + 6200))
    assert loaded.series[LOAD] == pytest.approx(changed(KW, 8, (KW[7] + KW[9]) / 2))
    assert [gap.start for gap in loaded.reports[0].gaps] == [TIMES[8]]


def test_a_total_may_slip_back_by_its_rounding_or_count_downward():
    slipped = np.concatenate([COUNTED[:6], COUNTED[5:16] - 0.01]) + 6200
    assert metered(slipped).series[LOAD] == pytest.approx(np.insert(KW, 5, 0)[:16])
    turned = make_site(tags={"Load": {"point": LOAD, "scale": -1}})
    assert metered(-6200 - COUNTED, site=turned).series[LOAD] == pytest.approx(KW)


@pytest.mark.parametrize(("stamps_mark", "first"), [("start", 0), ("end", 1)])
def test_a_total_beside_a_power_gives_the_steps_that_both_have(stamps_mark, first):
    text = table("time,Load [kWh],Wind", TIMES, cells(COUNTED + 6200), range(17))
    series = read(text, stamps=stamps_mark).series
    assert (series[LOAD], series["wind.available_kw"].tolist()) == (pytest.approx(KW), list(range(first, first + 16)))


def test_a_long_silence_of_a_total_is_a_gap_like_any_other():
    readings = changed(COUNTED + 6200, slice(3, 10), np.nan)
    assert "too long to fill" in refusal(table("time,Load [kWh]", TIMES, cells(readings)))
    assert metered(readings, max_gap_minutes=120).series[LOAD].sum() == pytest.approx(KW.sum())


def test_a_solar_total_that_restarts_each_day():
    kw = np.tile(np.round(np.maximum(60 * np.sin((np.arange(24) - 5.5) * np.pi / 13), 0), 1), 3)
    today = np.append(0, np.cumsum(kw.reshape(3, 24), axis=1)) * (np.arange(73) % 24 > 0)
    site = make_site(renewables=[{"id": "wind", "kind": "solar", "rated_kw": 80}])
    assert read(table("time,Wind [kWh]", stamps(73), cells(today)), site).series["wind.available_kw"] == pytest.approx(
        kw
    )


@pytest.mark.parametrize(
    "energies",
    [30 + COUNTED, np.arange(17.0), np.full(17, 2.5), np.append(KW, 1)],
    ids=["morning", "count", "flat", "uneven"],
)
def test_energies_that_merely_rise_stay_each_steps_own(energies):
    assert metered(energies).series[LOAD] == pytest.approx(4 * energies)


def test_a_few_steady_energies_and_a_solar_morning_are_no_totals():
    assert read(table("time,Load [kWh]", TIMES[:3], [400, 400.04, 400.2])).series[LOAD][0] == 1600
    morning = [0] * 5 + [1, 5, 12, 25, 40, 55, 66, 70]
    assert read(table("time,Wind [kWh]", stamps(13), morning)).series["wind.available_kw"].tolist() == morning


def test_a_tag_settles_what_the_values_leave_open():
    def site(is_total):
        return make_site(tags={"Load": {"point": LOAD, "running_total": is_total}})

    assert "give its tag running_total: true" in metered(30 + COUNTED).warnings[0]
    total, steps = metered(30 + COUNTED, site=site(True)), metered(COUNTED, site=site(False))
    assert (total.series[LOAD], total.warnings) == (pytest.approx(KW), ())
    assert (steps.series[LOAD], steps.warnings) == (pytest.approx(4 * COUNTED), ())
    assert "is no energy" in refusal(table("time,Load [kW]", TIMES, COUNTED), site(True))
    assert (
        "one reading gives no power"
        in read_measurements(site(True), f"time,Load\n{TIMES[0]},5".encode()).report.warnings[0]
    )
    body = json.dumps({"time": TIMES[0], "values": {"Load": 5}}).encode()
    assert "is a running total" in read_measurements(site(True), body).rejected[0].reason


def test_values_with_no_unit_are_a_total_only_if_no_power_could_be_so_large():
    total, power = metered(COUNTED + 62_000, "Load"), metered(COUNTED + 620, "Load")
    assert (total.series[LOAD], "give its tag its unit" in total.warnings[0]) == (pytest.approx(KW), True)
    assert (power.series[LOAD], "keeps rising" in power.warnings[0]) == (pytest.approx(COUNTED + 620), True)
    assert metered(COUNTED + 620, LOAD).warnings == ()


def test_a_total_keeps_a_peak_far_above_its_usual_gain():
    kw = changed(np.full(16, 0.08), 9, 44)
    assert metered(6200 + np.append(0, np.cumsum(kw / 4))).series[LOAD] == pytest.approx(kw)


def test_a_mark_within_a_total_is_named():
    assert "set missing: [-999]" in refusal(table("time,Load [kWh]", TIMES, changed(COUNTED + 6200, 5, -999)))


def test_a_total_that_is_read_early_and_late_gives_the_power_that_flowed():
    read_s = epoch(TIMES[0]) + 3600 * np.arange(12) + np.tile([0, 300, -240], 4)
    text = table("time,Load [kWh]", [to_iso(each, SITE.zone) for each in read_s], 9e4 + (read_s - read_s[0]) / 60)
    assert read(text).series[LOAD] == pytest.approx([60] * 11)


def test_a_total_goes_on_from_one_file_to_the_next(tmp_path):
    for name, rows in (("a.csv", slice(9)), ("b.csv", slice(9, None))):
        (tmp_path / name).write_text(table("time,Load [kWh]", TIMES[rows], cells(COUNTED + 6200)[rows]))
    loaded = load_series(SITE, sorted(tmp_path.iterdir()))
    assert loaded.series[LOAD] == pytest.approx(changed(KW, 8, (KW[7] + KW[9]) / 2))
    assert "between two files" in loaded.warnings[-1]


def test_a_total_does_not_gain_the_leap_day_that_is_left_out():
    clocks = [f"{day} {hour:02}:00" for day in ("02/28", "02/29", "03/01") for hour in range(24)]
    assert (
        read(table("time,Load [kWh]", clocks, 9e4 + 10 * np.arange(72)), year=2026).series[LOAD].tolist() == [10] * 47
    )


def test_a_total_read_twice_at_one_time_must_agree():
    text = table("time,Load [kWh]", TIMES, cells(COUNTED + 6200))
    assert read(f"{text}{TIMES[16]},{6200 + COUNTED[16]:.3f}\n").series[LOAD] == pytest.approx(KW)
    assert "given twice" in refusal(f"{text}{TIMES[16]},6209\n")


def test_a_measured_total_gives_the_power_up_to_each_reading():
    data = table("time,Load [kWh]", TIMES, cells(COUNTED + 6200)).encode()
    times_s, values = read_measurements(SITE, data).readings[LOAD]
    assert (times_s.tolist(), values) == ([*map(epoch, TIMES[1:])], pytest.approx(KW))


def parts(*names):
    return make_site(tags={name: {"point": LOAD, "unit": "kWh", "add": True} for name in names})


BY_DAY = (np.arange(16) >= 5) & (np.arange(16) < 12)


@pytest.mark.parametrize("layout", ["wide", "long"])
@pytest.mark.parametrize("by_day", [BY_DAY, np.zeros(16, bool)], ids=["weekday", "weekend"])
def test_registers_that_take_turns_add_up(layout, by_day):
    day, night = (cells(np.where(turn, KW / 4, np.nan)) for turn in (by_day, ~by_day))
    text = table("time,Day rate,Night rate", TIMES[:16], day, night)
    if layout == "long":
        text = table("time,register,value", TIMES[:16], np.where(by_day, "Day rate", "Night rate"), KW / 4)
    assert read(text, parts("Day rate", "Night rate")).series[LOAD] == pytest.approx(KW)


@pytest.mark.parametrize(
    "by_day", [BY_DAY, np.zeros(16, bool), np.arange(16) == 15], ids=["weekday", "weekend", "one step"]
)
def test_totals_that_take_turns_add_up(by_day):
    day, night = (cells(np.append(0, np.cumsum(KW / 4 * turn)) + 5000) for turn in (by_day, ~by_day))
    assert read(table("time,a,b", TIMES, day, night), parts("a", "b")).series[LOAD] == pytest.approx(KW)


def test_registers_may_share_the_step_in_which_they_change_over():
    share = changed(BY_DAY * 1.0, [5, 12], 0.5)
    day, night = (cells(np.where(own > 0, own * KW / 4, np.nan)) for own in (share, 1 - share))
    assert read(table("time,a,b", TIMES[:16], day, night), parts("a", "b")).series[LOAD] == pytest.approx(KW)


def test_registers_that_take_turns_beside_a_feeder_that_does_not():
    day, night = (cells(np.where(turn, KW / 4, np.nan)) for turn in (BY_DAY, ~BY_DAY))
    text = table("time,a,b,c", TIMES[:16], day, night, [1] * 16)
    assert read(text, parts(*"abc")).series[LOAD] == pytest.approx(KW + 4)


@pytest.mark.parametrize("blank", [slice(4, 12), slice(None)], ids=["for a time", "throughout"])
def test_a_feeder_with_no_value_does_not_count_as_zero(blank):
    text = table("time,a,b", TIMES[:16], cells(KW), cells(changed(KW, blank, np.nan)))
    assert "has no values" in refusal(text, parts("a", "b"))


@pytest.mark.parametrize(
    ("names", "second"),
    [(("Feeder F1", "Feeder F2"), ","), (("Day rate", "Night rate"), "80,Bad")],
    ids=["blank", "bad"],
)
def test_a_failed_part_gives_no_measurement_of_the_sum(names, second):
    site = make_site(tags={name: {"point": LOAD, "add": True} for name in names})
    data = f"time,tag,value,quality\n{TIMES[0]},{names[0]},100,Good\n{TIMES[0]},{names[1]},{second}\n"
    assert read_measurements(site, data.encode()).readings == {}


@pytest.mark.parametrize(("minutes", "jitter_s"), [(1, 8), (5, 40), (15, 120), (60, 50), (60, 420), (180, 200)])
@pytest.mark.parametrize("phase_s", [0, 1800])
@pytest.mark.parametrize("seed", range(3))
def test_stamps_that_jitter_land_on_their_step(minutes, jitter_s, phase_s, seed):
    steps_s = epoch(TIMES[0]) + phase_s + 60 * minutes * np.arange(16)
    written_s = steps_s + np.random.default_rng(seed).integers(-jitter_s, jitter_s + 1, 16)
    loaded = read(table("time,Load [kWh]", [to_iso(each, SITE.zone) for each in written_s], KW * minutes / 60))
    assert (loaded.series.times_s.tolist(), loaded.warnings) == (steps_s.tolist(), ())
    assert loaded.series[LOAD] == pytest.approx(KW)


@pytest.mark.parametrize("drift_s", [4, -12])
def test_stamps_that_drift_by_seconds_land_on_their_step(drift_s):
    written = [to_iso(epoch(time) + drift_s * step, SITE.zone) for step, time in enumerate(TIMES[:12])]
    assert read(table("time,Load", written, KW[:12])).series.times_s.tolist() == [*map(epoch, TIMES[:12])]


def test_a_loggers_first_row_and_its_events_do_not_move_the_steps():
    rows = [f"{time},{kw}," for time, kw in zip(TIMES[1:], KW / 4, strict=True)]
    event = read("\n".join(["time,Load [kWh],event", *rows[:6], "2026-06-15T01:37:12+02:00,,door", *rows[6:]]))
    early = read("\n".join(["time,Load [kWh],event", "2026-06-15T00:07:12+02:00,0.2,", *rows]))
    for series in (event.series, early.series):
        assert (series.start_s, series[LOAD]) == (epoch(TIMES[1]), pytest.approx(KW))
