"""What a savings comparison assumes, and why its figure may mislead."""

from collections.abc import Iterator

from app.model.assets.units import Battery
from app.model.points import SITE
from app.model.times import DAY_S
from sim.savings.days import unaccounted_kwh
from sim.savings.findings import ACTUAL, EMS, FORESIGHT, SavingsFindings
from sim.savings.powers import signs

_NOTICEABLE_SHARE = 0.005
"""Of the plant's cost, or of its load."""


def assumptions(found: SavingsFindings) -> Iterator[str]:
    site = found.site
    yield (
        "Every cost is the site file's price for what was done, and no invoice. The replays run a simulated plant that "
        "is just as the file says, follows every order and has true meters."
    )
    yield f"This controller runs as {site.control.strategy}. {_knowledge(found)}"
    yield "The replays meet the same outages and limits, and hold the file's reserve whether or not the plant did."
    yield f"The best rule is the cheapest, in hindsight, of: {', '.join(found.rules)}."
    yield "Perfect foresight knows all that is to come. No controller can do that; it shows what there was to gain."
    for battery in site.batteries:
        worth = f"{found.prices.stored[battery.id]:.3g} {site.currency}".strip()
        yield f"Each kWh that {battery.id} gains or loses is worth {worth}. A day's cost is corrected by that."
    if site.demand_charges:
        yield (
            "A demand charge is paid in full on the peak of the days that are compared, even for part of a month, and "
            "is spread over those days. Compare whole months to see it in proportion."
        )
    if found.left_out:
        yield "Over a day that is left out, the replays stand still and keep their charge."
    if (unfuelled := [unit.id for unit in site.generators if not unit.fuel]) and len(unfuelled) < len(site.generators):
        yield f"Fuel in litres leaves out {', '.join(unfuelled)}, for which the site gives no fuel curve."
    yield from _of_meters(found)


def _knowledge(found: SavingsFindings) -> str:
    history, start_s = found.history, found.runs[ACTUAL][0].series.start_s
    if history.issues is not None:
        told = "It gets each stored forecast and price at the time of its issue, and no sooner."
    elif history.forecast is not None:
        told = "It is given the forecast file and the prices up to three days ahead."
    else:
        told = "It knows the prices up to three days ahead, and forecasts all else from what it has seen."
    if (days := (start_s - history.start_s) // DAY_S) < 1:
        return f"{told} It starts with no history, so its first days are its worst."
    return f"{told} It starts with {days} day{'s' * (days > 1)} of history."


def _of_meters(found: SavingsFindings) -> Iterator[str]:
    site, real = found.site, found.runs[ACTUAL]
    stand_ins = {load.points.kw: load.points.demand_kw for load in site.loads}
    if derived := [p for p in signs(site) if not found.was_metered(p) and not found.was_metered(stand_ins.get(p, p))]:
        yield f"The history has no {', '.join(derived)}. That is worked out from its other points."
    for source in site.renewables:
        spilled_kwh = found.kwh(ACTUAL, source.points.available_kw) - found.kwh(ACTUAL, source.points.kw)
        if spilled_kwh >= 1:
            basis = source.points.available_kw if found.was_metered(source.points.available_kw) else "the weather"
            yield f"By {basis}, {source.id} could have given {spilled_kwh:,.0f} kWh more. The replays may use that."
        elif source.curtailable and not found.was_metered(source.points.available_kw):
            yield f"Only the output of {source.id} is known. What the plant curtailed is lost to the replays too."
    left_kwh = sum(unaccounted_kwh(site, day.series) for day in real)
    if site.network:
        yield (
            f"The meters leave {left_kwh:,.0f} kWh for the network's losses. By the site's model this controller "
            f"loses {found.kwh(EMS, SITE.loss_kw):,.0f} kWh."
        )
    elif abs(left_kwh) > _NOTICEABLE_SHARE * sum(found.kwh(ACTUAL, load.points.kw) for load in site.loads):
        yield (
            f"The meters show {abs(left_kwh):,.0f} kWh {'more' if left_kwh > 0 else 'less'} supplied than drawn. "
            "The replays' demand is changed by as much, so that they have the same to supply."
        )
    for load in site.deferrable_loads:
        theirs_kwh, ours_kwh = (found.kwh(run, load.points.kw) for run in (ACTUAL, EMS))
        yield (
            f"{load.id} drew {theirs_kwh:,.0f} kWh, and draws {ours_kwh:,.0f} for the needs in the site's file. A "
            "replay pays the dearest price for any less, and earns the cheapest for any more."
        )


def charge_verdict(found: SavingsFindings, battery: Battery) -> str:
    if (fit := found.charge_fits.get(battery.id)) is None:
        return f"{battery.id}'s charge is not in the history, so its model is unchecked, and it starts at initial_soc."
    if not found.was_metered(battery.points.kw):
        return f"{battery.id}'s power is not in the history, so its measured charge is no proper check of its model."
    said = (
        f"Counted from its power each day, {battery.id}'s charge is {fit.mean_error:.1%} of its capacity from the "
        f"measured one on average, and {fit.max_error:.1%} at most."
    )
    worth = fit.excess_kwh * found.prices.stored[battery.id]
    if abs(worth) > _NOTICEABLE_SHARE * abs(found.total(ACTUAL).cost):
        lean = ("more", "flatters") if worth > 0 else ("less", "burdens")
        said += (
            f" The model keeps {abs(fit.excess_kwh):,.0f} kWh {lean[0]} than the battery did, which {lean[1]} the "
            f"replays by about {found.money(abs(worth))}."
        )
    return said if fit.is_good else f"{said} Check its capacity and efficiencies in the site's file."


def warnings(found: SavingsFindings) -> Iterator[str]:
    site, (actual, ems, foresight) = found.site, map(found.total, (ACTUAL, EMS, FORESIGHT))
    noticeable = _NOTICEABLE_SHARE * abs(actual.cost)
    if count := len(found.left_out):
        yield f"{count} of {count + len(found.runs[ACTUAL])} days {'are' if count > 1 else 'is'} left out."
    if abs(unserved_cost := actual.unserved_cost - ems.unserved_cost) > noticeable:
        yield (
            f"The plant lost {actual.unserved_kwh:,.0f} kWh of load, and this controller would lose "
            f"{ems.unserved_kwh:,.0f}. At the site's price of shedding, that is {found.money(abs(unserved_cost))} of "
            "the difference in cost."
        )
    if ems.cost - (rule_cost := found.total(found.best_rule).cost) > noticeable:
        less = found.money(ems.cost - rule_cost)
        yield f"The rule {found.best_rule} would have cost {less} less than this controller."
    if foresight.cost - actual.cost > noticeable:
        yield (
            "The plant cost less than perfect foresight. It held less reserve or went beyond a limit of the site's "
            "file, or a meter reads low."
        )
    elif foresight.cost - min(ems.cost, rule_cost) > noticeable:
        yield "Perfect foresight is no bound here: a replay costs less, as it may with finer steps or less reserve."
    yield from (charge_verdict(found, each) for each in site.batteries if _is_misfit(found, each))
    if (minutes := found.history.step_minutes) > site.control.step_minutes:
        yield (
            f"The history has a row every {minutes:g} minutes. The replays meet no swings within a row, which makes "
            "them look a little better, and the plant's short runs and starts may be hidden."
        )
    yield from (*found.failures, *found.history.warnings)


def _is_misfit(found: SavingsFindings, battery: Battery) -> bool:
    return (fit := found.charge_fits.get(battery.id)) is not None and not fit.is_good
