"""Which device serves each of a site's assets, and which points it has."""

from collections.abc import Collection, Iterator
from math import ceil, inf

from app.model.assets.deferrable import DeferrableLoad
from app.model.assets.demand import Load
from app.model.assets.renewables import Renewable
from app.model.assets.units import Battery, Generator, Unit
from app.model.points import GRID, SITE, asset_of
from app.model.series import Series
from app.model.site import Site
from sim.devices.device import OVERLOAD, SimulatedDevice
from sim.devices.registers import finest_exponent
from sim.devices.sunspec import SunSpecDevice

_KILO, _PERCENT = 0.001, 0.01


def devices_for(site: Site, conditions: Series, also: Collection[str] = ()) -> list[SimulatedDevice]:
    """The conditions size the meters, and tell which weather and limits are measured. `also` are further readings."""
    peaks_kw = {load.id: load.max_kw or float(conditions[load.points.demand_kw].max()) for load in site.loads}
    devices = [
        *(_generator_controller(site, generator) for generator in site.generators),
        *(_battery_inverter(site, battery) for battery in site.batteries),
        *(_renewable_inverter(site, source) for source in site.renewables),
        *(_load_controller(load, peaks_kw[load.id]) for load in site.loads),
        *_other_controllers(site),
        *([_grid_meter(site, sum(peaks_kw.values()))] if site.grid else []),
    ]
    given = [n for n, point in site.points().items() if "measured" in point.roles and (n in conditions or n in also)]
    for device in devices:
        device.add_readings(
            [point for point in given if asset_of(point) == device.asset_id and point not in device.shown]
        )
    return devices


def _generator_controller(site: Site, generator: Generator) -> SimulatedDevice:
    device, points = SimulatedDevice(generator.id, "generator controller", generator.rating_kw), generator.points
    device.add_readings([points.running, points.kw, *([points.kvar] if site.network else []), SITE.frequency_hz])
    device.add_readings([points.run_hours] if site.control.balance_run_hours else [])
    device.add_setpoints([points.running])
    if generator.accepts != "start-stop":
        device.add_setpoints([points.kw, *([points.kvar] if site.network else []), *_droop_line(site, generator)])
    return device


def _droop_line(site: Site, unit: Unit) -> Iterator[str]:
    """Its set-points besides real and reactive power."""
    if site.network:
        yield unit.points.voltage_pu
    if unit.accepts == "droop":
        yield from (unit.points.hz_per_kw, *([unit.points.pu_per_kvar] if site.network else []))


def _inverter(asset: Battery | Renewable, about: str, *model_ids: int) -> SunSpecDevice:
    device, rating_w = (
        SunSpecDevice(asset.id, about, asset.rating_kw, (701, 702, 704, *model_ids)),
        asset.rating_kw / _KILO,
    )
    exponent = finest_exponent(OVERLOAD * rating_w, "int16", 0)
    device.fix(701, ACType="THREE_PHASE", W_SF=exponent, Var_SF=exponent, Hz_SF=-3)
    device.fix(702, W_SF=exponent, WMaxRtg=_nameplate_w(asset), WMax=_nameplate_w(asset))
    device.fix(704, WMaxLimPct_SF=-2, WSet_SF=exponent - 1, VarSet_SF=exponent - 1)
    device.add_amount(asset.points.kw, 701, "W", _KILO)
    device.add_amount(SITE.frequency_hz, 701, "Hz")
    return device


def _nameplate_w(asset: Battery | Renewable) -> float:
    """Its rating, rounded up to what its register holds."""
    count_w = 10.0 ** finest_exponent(OVERLOAD * asset.rating_kw / _KILO, "int16", 0)
    return max(ceil(round(asset.rating_kw / _KILO / count_w, 6)), 1) * count_w


def _battery_inverter(site: Site, battery: Battery) -> SunSpecDevice:
    """It is not sent the band's limits, so the gateway follows the grid meter for it."""
    device, points, capacity_wh = (
        _inverter(battery, "battery inverter", 713, 715),
        battery.points,
        battery.capacity_kwh / _KILO,
    )
    device.fix(713, WH_SF=finest_exponent(capacity_wh, "uint16", 0), Pct_SF=-2, WHRtg=capacity_wh)
    device.fix(715, ControllerHb=0)
    device.allow_writes(715, "ControllerHb")
    device.add_amount(points.soc, 713, "SoC", _PERCENT)
    device.add_amount(points.kvar, 701, "Var", _KILO)
    device.add_amount(points.max_charge_kw, 702, "WChaRteMax", _KILO)
    device.add_amount(points.max_discharge_kw, 702, "WDisChaRteMax", _KILO)
    device.add_flag(points.available, 701, "InvSt", "FAULT", "RUNNING")
    device.add_flag(points.remote, 715, "LocRemCtl", "LOCAL", "REMOTE")
    device.add_readings([points.voltage_v] if battery.discharge_curve else [])
    device.add_control(points.kw, "WSet", _KILO, mode="WATTS")
    device.add_control(points.kvar, "VarSet", _KILO, mode="VARS")
    device.add_setpoints(_droop_line(site, battery))
    return device


def _renewable_inverter(site: Site, source: Renewable) -> SunSpecDevice:
    device = _inverter(source, f"{source.kind} inverter")
    if source.curtailable:
        device.add_control(source.points.limit_kw, "WMaxLimPct", _nameplate_w(source) * _KILO * _PERCENT, idle=100)
    if site.network and any(source.kvar_range):
        device.add_control(source.points.kvar, "VarSet", _KILO, mode="VARS")
    return device


def _load_controller(load: Load, peak_kw: float) -> SimulatedDevice:
    device = SimulatedDevice(load.id, "feeder meter and load controller", peak_kw, low_word_first=True)
    device.add_readings([load.points.kw])
    device.add_setpoints([load.points.limit_kw, *([load.points.shifted_kw] if load.shift_share else [])])
    return device


def _other_controllers(site: Site) -> Iterator[SimulatedDevice]:
    for load in site.controllable_loads:
        device = SimulatedDevice(load.id, "power controller", load.rating_kw, low_word_first=True)
        own = [load.points.kw, *([load.points.running] if isinstance(load, DeferrableLoad) else [])]
        device.add_readings(own)
        device.add_setpoints(own, safe=0)
        yield device
    for inverter in site.inverters:
        device = SimulatedDevice(inverter.id, "shared inverter's AC meter", inverter.rated_kw)
        device.add_readings([inverter.points.kw])
        yield device
    for converter in site.network.converters if site.network else ():
        device, points = SimulatedDevice(converter.id, "converter", converter.rated_kva), converter.points
        device.add_readings([points.kw, points.kvar])
        device.add_setpoints([points.kw, points.kvar, points.voltage_pu])
        yield device
    for transformer in site.network.transformers if site.network else ():
        device = SimulatedDevice(transformer.id, "tap changer", 0)
        device.add_readings([transformer.points.tap])
        device.add_setpoints([transformer.points.tap])
        yield device


def _grid_meter(site: Site, demand_kw: float) -> SunSpecDevice:
    assert site.grid
    limit_kw = max(inf if kw is None else kw for kw in (site.grid.max_import_kw, site.grid.max_export_kw))
    others = (*site.units, *site.renewables, *site.controllable_loads)
    rating_kw = min(limit_kw, demand_kw + sum(asset.rating_kw for asset in others))
    device = SunSpecDevice(GRID.asset_id, "grid meter", rating_kw, (203,))
    device.fix(203, W_SF=finest_exponent(OVERLOAD * rating_kw / _KILO, "int16", 0), Hz_SF=-2, Evt=0)
    device.add_amount(GRID.kw, 203, "W", _KILO)
    device.add_amount(SITE.frequency_hz, 203, "Hz")
    return device
