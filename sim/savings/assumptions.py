"""What a savings comparison assumes, and how well its model of each battery fits."""

from collections.abc import Iterator

from app.model.assets.units import Battery
from app.model.points import SITE
from app.model.times import DAY_S
from sim.savings.days import losses_kw
from sim.savings.findings import ACTUAL, EMS, SavingsFindings
from sim.savings.powers import signs

_NOTICEABLE_SHARE = 0.005
"""Of the load."""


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
        yield f"The history has no {', '.join(derived)}. That is worked out from the other meters, so none checks them."
    for source in site.renewables:
        spilled_kwh = found.kwh(ACTUAL, source.points.available_kw) - found.kwh(ACTUAL, source.points.kw)
        if spilled_kwh >= 1:
            basis = source.points.available_kw if found.was_metered(source.points.available_kw) else "the weather"
            yield f"By {basis}, {source.id} could have given {spilled_kwh:,.0f} kWh more. The replays may use that."
        elif source.curtailable and not found.was_metered(source.points.available_kw):
            yield f"Only the output of {source.id} is known. What the plant curtailed is lost to the replays too."
    left_kwh = sum(float(losses_kw(site, day.series) @ day.series.hours) for day in real)
    if site.network:
        yield (
            f"The meters leave {left_kwh:,.0f} kWh for the network's losses. By the site's model this controller "
            f"loses {found.kwh(EMS, SITE.loss_kw):,.0f} kWh."
        )
    elif site.loads and abs(left_kwh) > _NOTICEABLE_SHARE * sum(
        found.kwh(ACTUAL, load.points.kw) for load in site.loads
    ):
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
    if abs(worth := found.excess_worth(fit)) > found.noticeable:
        lean = ("more", "flatters") if worth > 0 else ("less", "burdens")
        said += (
            f" The model keeps {abs(fit.excess_kwh):,.0f} kWh {lean[0]} than the battery did, which {lean[1]} the "
            f"replays by about {found.money(abs(worth))}."
        )
    return said if fit.is_good else f"{said} Check its capacity and efficiencies in the site's file."
