"""Which of the sizes is best, how far that can be trusted, and its table and charts."""

from collections.abc import Iterator
from typing import NamedTuple

from app.studies.parallel import Workers
from app.studies.results import Document, chart, figure, in_unit, trace
from app.studies.tradeoff.fronts import HOURS_A_YEAR, PartFindings
from app.studies.tradeoff.sizing import NO_GRID_FORMER, PlantSize, SizeSweep, SizeTrial, SizeTrials, TrySizes

_NEGLIGIBLE_LOST_SHARE, _NEGLIGIBLE_KWH = 1e-5, 1e-3
_NEGLIGIBLE_SURPLUS_SHARE = 0.01
_NOTABLE_CORRECTION_SHARE = 0.05
_NEARLY_A_YEAR = 0.9
_TOTAL, _FORESIGHT = "total_cost_per_year", "foresight_cost_per_year"
_LOST, _FAULT = "unserved_kwh_per_year", "cannot_run"


class TriedSize(NamedTuple):
    label: str
    cost: float | None
    point: Document
    shortfall: str | None
    """The load or the deadlines that it fails, in words."""


def size_findings(sweep: SizeSweep, try_sizes: TrySizes, workers: Workers, until: float) -> PartFindings:
    trials, options = try_sizes(workers, until), sweep.base.options
    tried = [_tried(sweep, size, trial, trials) for size, trial in zip(sweep.sizes, trials.by_size, strict=True)]
    costed = sorted((size for size in tried if size.cost is not None), key=lambda size: size.point[_TOTAL])
    runnable = [size for size in costed if not size.point[_FAULT]]
    best = (runnable if runnable and options.is_sizing else costed)[0]
    warnings = list(_doubts_of_supply(best, runnable))
    if options.is_sizing:
        warnings += [*_doubts_of_range(sweep, best, tried), *_doubts_of_cost(sweep, best, trials.years)]
    columns = _columns(sweep)
    return PartFindings(
        points=[size.point | {"best": size is best} for size in tried],
        rows=[[size.label, size.cost, *(size.point[key] for key in columns.values())] for size in tried],
        columns=list(columns),
        summary=list(_summary(sweep, best, runnable or costed)),
        charts=list(_charts(sweep, [size.point for size in tried], best.point)),
        plans=trials.plans,
        warnings=[*warnings, *trials.warnings],
    )


def size_label(sweep: SizeSweep, size: PlantSize) -> str:
    battery, solar = f"{size.capacity_kwh:,.6g} kWh", f"{size.solar_kw:,.6g} kW of solar"
    return f"{battery} with {solar}" if sweep.battery and sweep.solar else solar if sweep.solar else battery


def _tried(sweep: SizeSweep, size: PlantSize, trial: SizeTrial | None, trials: SizeTrials) -> TriedSize:
    capital, years = size.capital_cost_per_year, trials.years
    point: Document = {
        "capacity_kwh": size.capacity_kwh,
        **({"solar_kw": size.solar_kw} if sweep.solar else {}),
        "operating_cost_per_year": trial and trial.per_year,
        "capital_cost_per_year": capital,
        _TOTAL: trial and trial.per_year + capital,
        _LOST: trial and round(trial.unserved_kwh, 6) / years,
        "unserved_cost_per_year": trial and round(trial.unserved_cost, 6) / years,
        _FAULT: _why_it_cannot_run(trial, trials),
    }
    if sweep.base.options.replay:
        foreseen = trial.foresight_per_year if trial and not point[_FAULT] else None
        point[_FORESIGHT] = None if foreseen is None else foreseen + capital
        point["end_charge_cost_per_year"] = trial and (trial.end_charge_cost or 0.0) / years
        point["life_years"] = trial and trial.life_years
    return TriedSize(size_label(sweep, size), trial and trial.cost, point, trial and _shortfall(trial, years))


def _why_it_cannot_run(trial: SizeTrial | None, trials: SizeTrials) -> str | None:
    """None of these has a price, so the cost would hide it. A surplus that every size makes is not this one's fault."""
    if trial is None:
        return NO_GRID_FORMER
    least_kwh = min(other.surplus_kwh for other in trials.by_size if other)
    if trial.surplus_kwh - least_kwh > max(_NEGLIGIBLE_SURPLUS_SHARE * trial.served_kwh, _NEGLIGIBLE_KWH):
        return f"nothing can take {trial.surplus_kwh / trials.years:,.0f} kWh a year"
    return trial.broken_limit


def _shortfall(trial: SizeTrial, years: float) -> str | None:
    if trial.unserved_kwh > max(_NEGLIGIBLE_LOST_SHARE * trial.served_kwh, _NEGLIGIBLE_KWH):
        share = trial.unserved_kwh / (trial.unserved_kwh + trial.served_kwh)
        lost = f"loses {trial.unserved_kwh / years:,.1f} kWh of load a year, {100 * share:.3g}% of the demand"
        return f"{lost}, which its cost counts at {trial.unserved_cost / trial.unserved_kwh:,.4g} a kWh"
    if trial.missed_kwh > _NEGLIGIBLE_KWH:
        return f"leaves deferrable loads {trial.missed_kwh / years:,.1f} kWh a year short of their deadlines"
    return None


def _doubts_of_supply(best: TriedSize, runnable: list[TriedSize]) -> Iterator[str]:
    """`runnable` has the cheapest first."""
    if doubt := f"cannot run: {best.point[_FAULT]}" if best.point[_FAULT] else best.shortfall:
        other = "No size that was tried serves all the load."
        if sound := next((size for size in runnable if not size.shortfall), None):
            more = sound.point[_TOTAL] - best.point[_TOTAL]
            other = f"The cheapest that serves all the load is {sound.label}, at {more:,.2f} a year more."
        yield f"The best size, {best.label}, {doubt}. {other}"


def _doubts_of_range(sweep: SizeSweep, best: TriedSize, tried: list[TriedSize]) -> Iterator[str]:
    if unfit := [size for size in tried if size.point[_FAULT] and size is not best]:
        first = f"{unfit[0].label}, where {unfit[0].point[_FAULT]}"
        yield f"{len(unfit)} of the {len(tried)} sizes cannot run, and so cannot be best. The first is {first}."
    for name, key, option in (("battery", "capacity_kwh", "capacities_kwh"), ("solar", "solar_kw", "solar_sizes_kw")):
        values, own = sorted({size.point.get(key, 0) for size in tried}), best.point.get(key)
        if len(values) > 1 and own and own in (values[0], values[-1]):
            end, beyond = ("smallest", "smaller") if own == values[0] else ("largest", "larger")
            yield f"The best {name} size is the {end} that was tried, so a {beyond} one may be better. Widen {option}."
    for inverter in sweep.base.site.inverters:
        if set(inverter.assets) & set(sweep.sizes[0].resizing.scales):
            yield f"{inverter.id} stays at {inverter.rated_kw:,g} kW at every size, and may limit the large ones."


def _doubts_of_cost(sweep: SizeSweep, best: TriedSize, years: float) -> Iterator[str]:
    site, point = sweep.base.site, best.point
    if years < _NEARLY_A_YEAR:
        hours = years * HOURS_A_YEAR
        span = f"{hours / 24:.3g} days" if hours >= 48 else f"{hours:.3g} h"
        yield f"A span of {span} is too short to stand for a year: other seasons may favour another size."
    correction = point.get("end_charge_cost_per_year", 0)
    if abs(correction) > _NOTABLE_CORRECTION_SHARE * abs(point[_TOTAL]) > 0:
        yield (
            f"The correction for the end charge is {abs(correction / point[_TOTAL]):.0%} of the best size's cost, so "
            "the choice rests on initial_soc and stored_value_per_kwh. A longer span makes it smaller."
        )
    if (life := point.get("life_years")) and life < sweep.base.options.lifetime_years:
        yield f"Cycling wears the best battery out in {life:.3g} years, sooner than it is paid off. Set lifetime_years."
    if any(charge.peak_so_far_kw for charge in site.demand_charges.values()):
        yield "peak_so_far_kw is the first bill's floor at every size, and may hide a lower peak. Set it to 0."


def _summary(sweep: SizeSweep, best: TriedSize, rivals: list[TriedSize]) -> Iterator[Document]:
    point, money = best.point, sweep.base.site.currency
    if sweep.battery:
        yield figure(f"Best of the sizes tried for {sweep.battery.id}", point["capacity_kwh"], "kWh")
    if sweep.solar:
        yield figure(f"Best of the sizes tried for {sweep.solar.id}", point["solar_kw"], "kW")
    yield figure("Its yearly cost, with capital", point[_TOTAL], money)
    if sweep.base.options.is_sizing:
        yield figure("Load that it loses in a year", point[_LOST], "kWh")
    if point.get(_FORESIGHT) is not None:
        yield figure("Its yearly cost with foresight", point[_FORESIGHT], money)
        foreseen = (size for size in rivals if size.point[_FORESIGHT] is not None)
        yield figure("Foresight would choose", min(foreseen, key=lambda size: size.point[_FORESIGHT]).label)


def _columns(sweep: SizeSweep) -> dict[str, str]:
    """Each one's heading, and its key in a point."""
    options, money = sweep.base.options, sweep.base.site.currency
    columns = {in_unit("A year, with capital", money): _TOTAL}
    if options.replay and options.foresight:
        columns[in_unit("With foresight", money)] = _FORESIGHT
    if options.is_sizing:
        columns |= {in_unit("Capital", money): "capital_cost_per_year", "Load lost (kWh a year)": _LOST}
        columns["Why it cannot run"] = _FAULT
    return columns


def _charts(sweep: SizeSweep, points: list[Document], best: Document) -> Iterator[Document]:
    """A cut through the best size along each axis, and the whole grid. What cannot run is left out."""
    cost_label = in_unit("Cost of a year", sweep.base.site.currency)
    shown = [point for point in points if not (point[_FAULT] and sweep.base.options.is_sizing) or point is best]
    costs = {"Total": _TOTAL, "Operating": "operating_cost_per_year", "Capital": "capital_cost_per_year"}
    costs |= {"Total with foresight": _FORESIGHT} if best.get(_FORESIGHT) is not None else {}

    def line(name: str, along: str, cost: str, held: str, at: float | None) -> Document:
        cut = [point for point in shown if point.get(held) == at]
        return trace(name, "line", [point[along] for point in cut], [point[cost] for point in cut])

    def cut(title: str, unit: str, along: str, held: str) -> Document:
        lines = (line(name, along, cost, held, best.get(held)) for name, cost in costs.items())
        return chart(title, unit, cost_label, *lines)

    if not (sweep.battery and sweep.solar):
        battery = ("Battery size", "kWh", "capacity_kwh", "solar_kw")
        yield cut(*battery) if sweep.battery else cut("Solar size", "kW", "solar_kw", "capacity_kwh")
        return
    ratings_kw = sorted({point["solar_kw"] for point in shown})
    lines = (line(f"{kw:,.6g} kW of solar", "capacity_kwh", _TOTAL, "solar_kw", kw) for kw in ratings_kw)
    yield chart("Total cost of each size", "Battery (kWh)", cost_label, *lines)
    yield cut(f"Battery size, with {best['solar_kw']:,.6g} kW of solar", "kWh", "capacity_kwh", "solar_kw")
    yield cut(f"Solar size, with a battery of {best['capacity_kwh']:,.6g} kWh", "kW", "solar_kw", "capacity_kwh")
