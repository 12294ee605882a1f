"""A history in the form of a plant's own series: what it did, and the demand, weather and prices that it met."""

import numpy as np

from app.model.assets.renewables import Renewable
from app.model.errors import InputError
from app.model.points import GRID, LIMITS, PRICES, SITE, quantity_of
from app.model.series import Flags, Floats, Series
from app.model.site import Site
from app.physics.weather import available_kw, weather_of
from app.studies.history import PlantHistory
from sim.plant.conditions import control_edges
from sim.savings.powers import Powers, known_powers, unaccounted_kw
from sim.savings.validation import end_soc, running_share, shed_and_wanted_kw

_END_SOC = 0.02
_AT_LIMIT_SHARE = 0.95


def plant_record(site: Site, history: PlantHistory) -> Series:
    """On the history's steps if each is a whole number of control steps, and otherwise on control steps.

    `running` is the share of a step. NaN is left where a value is not known.
    """
    kw = known_powers(site, history)
    values = _passed_on(site, history) | kw
    for unit in site.generators:
        share = values[unit.points.running] = running_share(unit, history, kw[unit.points.kw])
        values[unit.points.kw] = kw[unit.points.kw].clip(0) * (share > 0)
    for battery in site.batteries:
        values[battery.points.soc] = end_soc(battery, history, kw[battery.points.kw])
    left_kw, was_short = unaccounted_kw(site, values), _had_no_spare(site, Series(history.edges_s, values))
    for load in site.loads:
        own, values[load.points.kw] = load.points, kw[load.points.kw].clip(0)
        values[own.shed_kw], values[own.demand_kw] = shed_and_wanted_kw(
            load, history, values[own.kw], left_kw, was_short
        )
    may_curtail = _had_no_outlet(site, Series(history.edges_s, values))
    for source in site.renewables:
        values[source.points.available_kw] = _available_kw(source, history, kw[source.points.kw], may_curtail)
    values[SITE.surplus_kw] = np.where(may_curtail & _was_at_least(site, values), left_kw.clip(0), 0)
    return _on_steps(site, Series(history.edges_s, values | _raw_prices(site, history)))


def _passed_on(site: Site, history: Series) -> dict[str, Floats]:
    """Prices, outages and limits hold for any controller. `remote` does not: a replay has the plant in hand."""
    given = {point: history[point] for point in site.points() if point in history}
    flags = {p: np.nan_to_num(x, nan=1) for p, x in given.items() if quantity_of(p) in ("available", "connected")}
    return flags | {p: x for p, x in given.items() if quantity_of(p) in LIMITS | PRICES and not np.isnan(x).all()}


def _raw_prices(site: Site, history: Series) -> dict[str, Floats]:
    """A price that is the tariff's own with its adder, as a simulation's export has it, must not get that twice."""
    if not (site.grid and site.grid.tariff.import_adder_per_kwh and GRID.import_price in history):
        return {}
    given, paid = history[GRID.import_price], site.grid.paid_prices(Series(history.edges_s, {}), site.zone)
    is_all_in = np.allclose(given[~np.isnan(given)], paid[GRID.import_price][~np.isnan(given)])
    return {GRID.import_price: given - is_all_in * site.grid.tariff.import_adder_per_kwh}


def _had_no_spare(site: Site, record: Series) -> Flags:
    """Where neither the tie nor any unit that was on line could have given more."""
    short = np.ones(len(record), bool)
    for unit in site.generators:
        most_kw = np.fmin(record.get(unit.points.max_kw, np.nan), unit.max_kw) * record[unit.points.running]
        short &= record[unit.points.kw] >= _AT_LIMIT_SHARE * most_kw
    for battery in site.batteries:
        is_out = (record[battery.points.soc] <= battery.floor_soc + _END_SOC) | (
            record.get(battery.points.available, 1) < 0.5
        )
        short &= is_out | (record[battery.points.kw] >= _AT_LIMIT_SHARE * battery.max_discharge_kw)
    if site.grid:
        most_kw = np.fmin(record.get(GRID.max_import_kw, np.inf), site.grid.max_import_kw or np.inf)
        short &= (record[GRID.kw] >= _AT_LIMIT_SHARE * most_kw) | (record.get(GRID.connected, 1) < 0.5)
    return short


def _had_no_outlet(site: Site, record: Series) -> Flags:
    """Where neither the tie nor any battery could have taken more."""
    full = np.ones(len(record), bool)
    for battery in site.batteries:
        is_full = record[battery.points.soc] >= battery.max_soc - _END_SOC
        full &= is_full | (-record[battery.points.kw] >= _AT_LIMIT_SHARE * battery.max_charge_kw)
    if site.grid:
        most_kw = np.inf if site.grid.max_export_kw is None else site.grid.max_export_kw
        slack_kw = (1 - _AT_LIMIT_SHARE) * sum(source.rated_kw for source in site.renewables) / 5
        is_at_limit = slack_kw - record[GRID.kw] >= np.fmin(record.get(GRID.max_export_kw, np.nan), most_kw)
        full &= is_at_limit | (record.get(GRID.connected, 1) < 0.5)
    return full


def _was_at_least(site: Site, values: Powers) -> Flags:
    """Where no source could have given less. Power that has no outlet then is a surplus, and no demand or loss."""
    spare_kw = [values[unit.points.kw] - 1.001 * unit.min_kw * values[unit.points.running] for unit in site.generators]
    spare_kw += [values[source.points.kw] for source in site.renewables if source.curtailable]
    return np.asarray(np.all([kw <= 0 for kw in spare_kw], axis=0))


def _available_kw(source: Renewable, history: Series, kw: Floats, may_curtail: Flags) -> Floats:
    """As measured, or else its output. The weather's model counts only where the plant may have held it back.

    That model is scaled to the output of the other steps, so that a dirty panel gives a replay nothing for free.
    """
    likely_kw, by_weather_kw = kw, available_kw(source, weather_of(source, history.values))
    if by_weather_kw is not None and source.curtailable:
        free = ~may_curtail & ~np.isnan(kw + by_weather_kw)
        if (modelled_kw := by_weather_kw[free].sum()) > 0:
            likely_kw = np.where(may_curtail, by_weather_kw * kw[free].sum() / modelled_kw, kw)
    measured_kw = history.get(source.points.available_kw, np.nan)
    return np.fmax(np.where(np.isnan(measured_kw), likely_kw, measured_kw), kw).clip(0, source.rated_kw)


def _on_steps(site: Site, record: Series) -> Series:
    edges_s = control_edges(site, record.start_s, record.end_s)
    if len(edges_s) < 2:
        raise InputError.at("the history", f"holds no whole control step of {site.control.step_minutes} minutes")
    if np.isin(record.edges_s, edges_s).all():
        return record
    # Under its own name `running` would be resampled as a flag, and not as a share.
    shares = Series(record.edges_s, {unit.id + "/": record[unit.points.running] for unit in site.generators})
    means = shares.resample(edges_s)
    return record.resample(edges_s).with_values({unit.points.running: means[unit.id + "/"] for unit in site.generators})
