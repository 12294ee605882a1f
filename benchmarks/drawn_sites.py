"""Seeded random sites, on series that are cut and scaled from the history rows of the public data."""

import tempfile
from datetime import date, datetime, time
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from app.formats.csv_out import series_csv
from app.formats.documents.sites import load_site
from app.formats.series.loading import load_series
from app.model.parsing import parse_site
from app.model.series import Series
from app.model.times import DAY_S, HOUR_S, parse_time, to_iso
from benchmarks.common import FIELD_SITES, public_data
from sim.plant.conditions import load_scenario

RUN_DAYS = 7
MONTH_SHARE = RUN_DAYS / 30
"""A monthly demand charge is scaled by this, so that it weighs against the run's energy as against a month's."""
PRICE = "grid.import_price"


class Source(NamedTuple):
    site: object
    rows: Series
    weather: Series | None


@cache
def source(name):
    """Only the rows before the span that the field benchmark scores."""
    field, folder = next(field for field in FIELD_SITES if field.name == name), public_data(name)
    site = load_site(folder / "site.yaml")
    rows = load_series(site, [folder / "actual.csv"]).series
    rows = rows.steps(0, rows.step_at(parse_time(field.start, site.zone)))
    weather = load_series(site, [folder / field.forecast]).series.resample(rows.edges_s) if field.forecast else None
    return Source(site, rows, weather)


class Draft:
    """A site that is being drawn, with its columns over all of a source's rows."""

    def __init__(self, random, name, mean_kw, steps_minutes):
        self.random, self.source = random, source(name)
        measured_kw = self.source.rows[self.source.site.loads[0].points.demand_kw]
        self.mean_kw = self.between(*mean_kw)
        demand_kw = measured_kw * self.mean_kw / measured_kw.mean()
        self.columns, self.peak_kw = {"load.demand_kw": demand_kw}, float(demand_kw.max())
        self.told_weather = False
        self.site = {
            "timezone": self.source.site.timezone,
            "loads": [{"id": "load"}],
            "renewables": [],
            "batteries": [],
            "control": {"step_minutes": int(random.choice(steps_minutes))},
        }

    def between(self, low, high):
        return float(f"{self.random.uniform(low, high):.3g}")

    def add_renewable(self, kind, share):
        """`share` is the range of its energy over the load's."""
        own = next(each for each in self.source.site.renewables if each.kind == kind)
        measured_kw = np.clip(self.source.rows[own.points.available_kw], 0, own.rated_kw)
        scale = float(self.between(*share) * self.mean_kw / measured_kw.mean())
        self.columns[own.points.available_kw] = scale * measured_kw
        self.site["renewables"].append(own.model_dump(exclude_unset=True) | {"rated_kw": scale * own.rated_kw})

    def add_store(self, name, hours, power, efficiency, wear=(0, 0)):
        """Its energy is in `hours` of the mean load, and its `power` is a share of that load."""
        kw, one_way = self.between(*power) * self.mean_kw, self.between(*efficiency)
        store = {"id": name, "capacity_kwh": self.between(*hours) * self.mean_kw}
        store |= {"max_charge_kw": kw, "max_discharge_kw": kw, "discharge_cost_per_kwh": self.between(*wear)}
        store |= {"charge_efficiency": one_way, "discharge_efficiency": one_way}
        self.site["batteries"].append(store | {"min_soc": self.between(0, 0.2), "initial_soc": self.between(0.3, 0.7)})

    def add_grid(self, prices, export_price, monthly_per_kw=None):
        self.columns[PRICE] = prices
        grid = {"max_import_kw": self.between(1.5, 3) * self.peak_kw, "max_export_kw": 0}
        if self.random.random() < 0.6:
            grid |= {"max_export_kw": self.between(0.5, 1.5) * self.peak_kw, "export_price": export_price}
        if monthly_per_kw:
            grid["demand_charge"] = {"price_per_kw": self.between(*monthly_per_kw) * MONTH_SHARE, "period": "month"}
        self.site["grid"] = grid

    def time_of_use(self, low, ratio, weekends):
        """A cheap night, a dear late afternoon, and the mean of the two between them."""
        local = [datetime.fromtimestamp(time_s, self.source.site.zone) for time_s in self.source.rows.times_s.tolist()]
        hour, weekday = np.array([(moment.hour, moment.weekday()) for moment in local]).T
        low, dawn, dear_from = self.between(*low), self.random.integers(5, 8), self.random.integers(14, 19)
        high = low * self.between(*ratio)
        dear = (dear_from <= hour) & (hour < dear_from + self.random.integers(3, 6)) & (weekends | (weekday < 5))
        return np.where(hour < dawn, low, np.where(dear, high, (low + high) / 2))

    def add_diesels(self, shares):
        """`shares` are their ratings over the peak load."""
        fuel, self.site["generators"] = self.between(0.2, 0.35), []
        for number, share in enumerate(shares, 1):
            kw = share * self.peak_kw
            diesel = {"id": f"diesel-{number}", "max_kw": kw, "min_kw": self.between(0.2, 0.35) * kw}
            diesel |= {"cost_per_kwh": fuel * self.between(0.95, 1.05), "start_cost": self.between(0.01, 0.05) * kw}
            diesel |= {"cost_per_hour": fuel * self.between(0.12, 0.3) * kw}
            self.site["generators"].append(diesel | {"min_up_minutes": int(self.random.choice((0, 60, 120)))})


def home(random):
    draft = Draft(random, "solar-home", (0.4, 1.5), (30, 30, 60))
    draft.add_renewable("solar", (0.4, 1.2))
    draft.add_store("battery", (5, 16), (3, 8), (0.92, 0.98), (0, 0.03))
    draft.add_grid(draft.time_of_use((0.08, 0.18), (1.5, 3.5), weekends=True), draft.between(0.01, 0.06))
    return draft


def spot(random):
    draft = Draft(random, "rye-grid", (15, 200), (60,))
    draft.add_renewable("wind", (0.4, 1.1))
    draft.add_renewable("solar", (0.05, 0.3))
    draft.add_store("battery", (4, 24), (2, 10), (0.9, 0.97))
    if random.random() < 0.5:
        draft.add_store("hydrogen", (30, 90), (1, 3), (0.55, 0.7))
    prices = draft.source.rows[PRICE] * draft.between(1, 3)
    draft.add_grid(prices, float(0.5 * max(prices.min(), 0)), (25, 80))
    draft.told_weather = random.random() < 0.6
    return draft


def commercial(random):
    draft = Draft(random, "campus", (80, 800), (15, 30))
    draft.add_renewable("solar", (0.05, 0.45))
    draft.add_store("battery", (0.8, 3.5), (0.3, 0.9), (0.92, 0.97), (0, 0.04))
    draft.add_grid(draft.time_of_use((0.07, 0.13), (1.2, 2.8), weekends=False), draft.between(0.02, 0.05), (8, 30))
    return draft


def village(random):
    draft = Draft(random, "village", (8, 60), (30, 15, 30, 60))
    draft.add_renewable("solar", (0.4, 1.2))
    draft.add_store("battery", (6, 22), (2.5, 5), (0.88, 0.96), (0, 0.06))
    draft.add_diesels([draft.between(1.2, 2.2)])
    return draft


def island(random):
    draft = Draft(random, "big-island" if random.random() < 0.7 else "rye-grid", (300, 5000), (30, 60))
    draft.add_renewable("wind", (0.4, 1.2))
    draft.add_store("battery", (0.7, 3), (0.5, 1.2), (0.92, 0.97), (0, 0.04))
    if random.random() < 0.5:
        draft.add_store("pumped-hydro", (5, 14), (0.4, 0.9), (0.75, 0.87))
    shares = random.uniform(1, 2, random.integers(3, 6))
    draft.add_diesels((shares / shares.sum() * draft.between(1.3, 1.7)).tolist())
    return draft


GRID_KINDS = (home, spot, commercial)
KINDS = (*GRID_KINDS, village, island)


def month_start_like(day):
    """A month's first day on the same weekday, as near in the year as there is one."""
    firsts = (date(year, month, 1) for year in range(2011, 2031) for month in range(1, 13))
    alike = (first for first in firsts if first.weekday() == day.weekday())
    return max(alike, key=lambda first: np.cos(2 * np.pi * (first - day).days / 365.25))


def scenario_of(draft, site):
    """A week of the source and what history it has, moved so that the week ends with a billing period."""
    rows, random = draft.source.rows, draft.random
    after_days = 1 if site.grid else 0  # prices are known beyond the run's end
    spare_days = (rows.end_s - rows.start_s) // DAY_S - RUN_DAYS - after_days
    days_before = int(random.integers(spare_days // 3, spare_days + 1))
    history_days = min(int(random.choice((0, 2, 5, 7, 14, 21, 28, 35))), days_before)
    start_s = rows.start_s + DAY_S * days_before
    end_s = start_s + RUN_DAYS * DAY_S
    moved_end = datetime.combine(month_start_like(datetime.fromtimestamp(end_s, site.zone).date()), time(), site.zone)
    shift_s = int(moved_end.timestamp()) - end_s
    first, stop = rows.step_at(start_s - history_days * DAY_S), rows.step_at(end_s + after_days * DAY_S)
    with tempfile.TemporaryDirectory() as folder:

        def written(name, columns):
            path = Path(folder, name)
            path.write_text(series_csv(Series(rows.edges_s + shift_s, columns).steps(first, stop), site.zone))
            return path

        forecast = written("weather.csv", draft.source.weather.values) if draft.told_weather else None
        start = to_iso(start_s + shift_s, site.zone)
        return load_scenario(site, written("actual.csv", draft.columns), forecast, start, RUN_DAYS * DAY_S / HOUR_S)


def drawn(seed):
    """The site and its scenario. The kinds take turns, and every other site on a grid follows its meter."""
    turn, place = divmod(seed, len(KINDS))
    kind, grid_sites_before = KINDS[place], turn * len(GRID_KINDS) + place
    draft = kind(np.random.default_rng(seed))
    for store in draft.site["batteries"]:
        store["follows_grid_meter"] = "grid" in draft.site and grid_sites_before % 2 == 0
    site = parse_site(draft.site | {"id": f"{kind.__name__}-{seed}"})
    return site, scenario_of(draft, site)
