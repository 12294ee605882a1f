"""A random series in each form that meters and weather services export."""

import csv
import io
import random
from datetime import UTC, datetime

import numpy as np

from app.physics.sun import sun_direction
from tests.formats.standards.writers import epw, green_button, nem12, tmy3
from tests.formats.support import LOAD, SITE, epoch, make_site, workbook
from tests.formats.workbooks import ods_workbook, xls_workbook

SUN = "wind.irradiance_w_m2"
WORKBOOKS = {"xlsx": workbook, "xls": xls_workbook, "ods": ods_workbook}


def write_number(number, marks):
    whole, _, decimals = f"{number:,.7f}".partition(".")
    return whole.replace(",", marks[0]) + marks[1] + decimals


class Export:
    """Two days of a random load and of sunlight. Each `as_` method gives one's bytes, its tags and its options."""

    def __init__(self, seed, minutes):
        self.chance, self.minutes = (chance := random.Random(seed)), minutes
        self.pick = chance.choice
        start_s = epoch(chance.choice(["2026-01-20T00:00+01:00", "2026-06-30T00:00+02:00", "2026-09-14T00:00+02:00"]))
        self.edges_s = start_s + 60 * minutes * np.arange(2 * 1440 // minutes + 1)
        self.local = [datetime.fromtimestamp(time_s, SITE.zone) for time_s in self.edges_s]
        self.kw = [chance.randrange(10, 900) * 1.2 for _ in self.local[1:]]
        self.kwh = [round(kw * minutes / 60, 6) for kw in self.kw]
        height = sun_direction(52.5, 13.4, self.edges_s[:-1] + 30.0 * minutes)[2]
        self.sunlight = [max(round(chance.uniform(300, 900) * up), 0) * 1.0 for up in height]

    def table(self, header, *columns, above=(), below=()):
        rows = [*above, header, *map(list, zip(*columns, strict=False)), *below]
        form = self.pick(["text"] * 3 + list(WORKBOOKS))
        if form in WORKBOOKS:
            return WORKBOOKS[form](Data=rows)
        marks, separator = self.pick([(("", "."), ","), (("", ","), ";"), (("", "."), "\t")])
        cells = ([write_number(cell, marks) if isinstance(cell, float) else cell for cell in row] for row in rows)
        csv.writer(text := io.StringIO(), delimiter=separator).writerows(cells)
        return text.getvalue().encode(self.pick(["utf-8", "utf-16"]))

    def clocks(self, times=None):
        return [f"{t:%Y-%m-%d %H:%M}" for t in times or self.local]

    def as_a_unit_within_its_name(self):
        name, factor = self.pick([("kWh_import", 1), ("Metering.TotWhIn", 1000), ("MWh", 0.001), ("useKwh (avg)", 1)])
        return self.table(["time", name], self.clocks(), [kwh * factor for kwh in self.kwh]), {name: LOAD}, {}

    def as_a_column_of_units(self):
        header = ["time", "Register", self.pick(["Volume", "Menge", "x"]), self.pick(["Eenheid", "Yksikkö"]), "EAN"]
        columns = (self.clocks(), ["Load"] * 999, self.kwh, ["kWh"] * 999, ["5400000001"] * 999)
        return self.table(header, *columns), {"Load": LOAD}, {}

    def as_a_preamble_and_a_footer(self):
        ends = [t.astimezone(UTC) for t in self.local[1:]]
        above = [["Stamps mark the end of each interval"], ["time in UTC, local in Europe/Berlin"], ["No data: -999"]]
        below = [
            [self.clocks([ends[-1] + (ends[1] - ends[0])])[0], "", -999.0],
            [],
            ["Total 2026-06-15", "", 1.5],
            ["Load: power (W)"],
        ]
        columns = (self.clocks(ends), self.clocks()[1:], [1000 * kw for kw in self.kw])
        return self.table(["time", "local", "Load"], *columns, above=above, below=below), {"Load": LOAD}, {}

    def as_a_running_total(self):
        totals = np.cumsum([0, *self.kwh])
        at = self.chance.randrange(5, len(totals) - 5)
        totals = self.pick([totals, totals + 5e5, (totals + 1e6 - totals[at] + 0.5) % 1e6])
        return self.table(["time", "Import kWh"], self.clocks(), totals.tolist()), {"Import kWh": LOAD}, {}

    def as_stamps_that_jitter(self):
        reach_s = 6 * self.minutes
        times = [
            datetime.fromtimestamp(t + self.chance.randint(-reach_s, reach_s), UTC).isoformat() for t in self.edges_s
        ]
        return self.table(["time", "Load [kWh]"], times, self.kwh), {"Load": LOAD}, {}

    def as_registers_that_take_turns(self):
        names = ["day" if 7 <= t.hour < 22 else "night" for t in self.local]
        tags = {name: {"point": LOAD, "unit": "kWh", "add": True} for name in ("day", "night")}
        wide = [[kwh if name == own else "" for kwh, name in zip(self.kwh, names, strict=False)] for own in tags]
        header, columns = self.pick([(["time", *tags], wide), (["time", "register", "value"], [names, self.kwh])])
        return self.table(header, self.clocks(), *columns), tags, {}

    def as_one_of_two_columns(self):
        data = self.table(["time", "Load", "Load"], self.clocks(), self.kw[::-1], self.kw)
        return data, {"Load": LOAD}, {"value_column": 3}

    def as_a_row_for_each_day(self):
        count = len(self.kwh) // 2
        steps = self.pick(
            [[f"{t:%H:%M}" for t in self.local[end : count + end]] for end in (0, 1)]
            + [[f"P{n + 1}" for n in range(count)]]
        )
        dates = [f"{t:%d.%m.%Y}" for t in self.local[:-1:count]]
        columns = zip(self.kwh[:count], self.kwh[count:], strict=True)
        return (
            self.table(["Channel", "Date", *steps], ["Load"] * 2, dates, *columns),
            {"Load": {"point": LOAD, "unit": "kWh"}},
            {},
        )

    def as_dates_with_no_year(self):
        parts = [[str(getattr(t, part)) for t in self.local] for part in ("month", "day", "hour", "minute")]
        return self.table(["Month", "Day", "Hour", "Minute", "Load"], *parts, self.kw), {"Load": LOAD}, {"year": 2026}

    def as_nem12(self):
        return nem12(self.edges_s[0], self.minutes, {"E1": self.kwh}), {"E1": LOAD}, {}

    def as_green_button(self):
        return green_button(self.edges_s[0], self.minutes, {"delivered": self.kwh}), {"delivered": LOAD}, {}

    def as_sunlight_with_no_nights(self):
        night = self.pick(["NaN", "", None])
        last = len(self.sunlight) - 1
        rows = [
            (clock, light or (night if 0 < step < last else 0.0))
            for step, (clock, light) in enumerate(zip(self.clocks(), self.sunlight, strict=False))
        ]
        return (
            self.table(["time", "GHI"], *zip(*(row for row in rows if row[1] is not None), strict=True)),
            {"GHI": SUN},
            {},
        )

    def typical_start_s(self):
        return self.local[0].astimezone(UTC).replace(year=self.pick([1999, 2007])).timestamp()

    def as_epw(self):
        return epw(self.typical_start_s(), self.minutes, {"GHI": self.sunlight}), {"GHI": SUN}, {"year": 2026}

    def as_tmy3(self):
        return tmy3(self.typical_start_s(), {"GHI": self.sunlight}), {"GHI": SUN}, {"year": 2026}


EXPORT_FORMS = [name for name in vars(Export) if name.startswith("as_")]


def write_export(form, seed):
    export = Export(seed, {"as_tmy3": 60, "as_nem12": 30}.get(form) or [15, 30, 60][seed % 3])
    data, tags, options = getattr(export, form)()
    return export, data, make_site(tags=tags), options
