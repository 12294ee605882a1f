"""Why a saving may mislead: the warnings of the savings study."""

from collections.abc import Iterator

from app.model.points import SITE
from sim.plant.units import delivered
from sim.savings.assumptions import charge_verdict
from sim.savings.books import gained_kwh
from sim.savings.days import losses_kw
from sim.savings.findings import ACTUAL, EMS, FORESIGHT, SavingsFindings

_DECISIVE_SHARE = 0.25
"""Of the saving."""
_IMBALANCE_SHARE = 0.03
"""Of the load."""


def warnings(found: SavingsFindings) -> Iterator[str]:
    if count := len(found.left_out):
        yield f"{count} of {count + len(found.runs[ACTUAL])} days {'are' if count > 1 else 'is'} left out."
    for check in (_of_the_runs, _of_the_charge, _of_the_meters, _of_the_rows):
        yield from check(found)
    yield from (*found.failures, *found.history.warnings)


def _of_the_runs(found: SavingsFindings) -> Iterator[str]:
    actual, ems, rule, foresight = map(found.total, (ACTUAL, EMS, found.best_rule, FORESIGHT))
    if abs(unserved_cost := actual.unserved_cost - ems.unserved_cost) > found.noticeable:
        yield (
            f"By its meters the plant lost {actual.unserved_kwh:,.0f} kWh of load, and this controller would lose "
            f"{ems.unserved_kwh:,.0f}. At the site's price of shedding, that is {found.money(abs(unserved_cost))} of "
            "the difference in cost."
        )
    if ems.cost - rule.cost > found.noticeable:
        less = found.money(ems.cost - rule.cost)
        yield f"The rule {found.best_rule} would have cost {less} less than this controller."
    if foresight.cost - actual.cost > found.noticeable:
        yield (
            "The plant cost less than perfect foresight. It held less reserve or went beyond a limit of the site's "
            "file, or a meter reads low."
        )
    elif foresight.cost - min(ems.cost, rule.cost) > found.noticeable:
        yield "Perfect foresight is no bound here: a replay costs less, as it may with finer steps or less reserve."


def _of_the_charge(found: SavingsFindings) -> Iterator[str]:
    """A kWh in store may replace dearer supply than the cheapest, which matters if the runs end far apart."""
    more = 0.0
    for place, battery in enumerate(found.site.batteries):
        ours, theirs = (gained_kwh(found.runs[run], place) for run in (EMS, ACTUAL))
        most = delivered(battery, max(found.prices.most_firm - battery.discharge_cost_per_kwh, 0.0))
        more += (ours - theirs) * (most - found.prices.stored[battery.id])
        fit = found.charge_fits.get(battery.id)
        if fit and (not fit.is_good or abs(found.excess_worth(fit)) > found.noticeable):
            yield charge_verdict(found, battery)
    if abs(more) > max(found.noticeable, _DECISIVE_SHARE * abs(found.saving)):
        yield (
            "The result depends on what the charge that is left is worth. At the dearest firm price, the saving "
            f"would be {found.money(abs(more))} {'more' if more > 0 else 'less'}. Compare more days, or "
            "set stored_value_per_kwh."
        )


def _of_the_meters(found: SavingsFindings) -> Iterator[str]:
    site, real = found.site, found.runs[ACTUAL]
    for unit in site.units:
        if not any(map(found.was_metered, unit.points.described)):
            yield f"The history has nothing of {unit.id}. The replays use it, which is unfair if the plant lacked it."
    losses = [(losses_kw(site, day.series), day.series.hours) for day in real]
    if site.network:
        extra_kwh = sum(float(kw @ hours) for kw, hours in losses) - found.kwh(EMS, SITE.loss_kw)
        if extra_kwh * found.prices.least_firm > found.noticeable:
            yield (
                f"The meters leave {extra_kwh:,.0f} kWh more unaccounted for than this controller loses on the "
                "network's model. If that is load with no meter, the saving is overstated."
            )
        return
    off_kwh = sum(float(abs(kw) @ hours) for kw, hours in losses)
    if off_kwh > _IMBALANCE_SHARE * (served_kwh := sum(found.kwh(ACTUAL, x.points.kw) for x in site.loads)) > 0:
        yield (
            f"The meters are out of balance by {off_kwh / served_kwh:.0%} of the load, either way. One may be wrong, "
            "or a load may have none. The replays go by the meters of the supply."
        )


def _of_the_rows(found: SavingsFindings) -> Iterator[str]:
    site, minutes, step_minutes = found.site, found.history.minutes_apart, found.site.control.step_minutes
    if minutes > step_minutes:
        yield (
            f"The history has a value every {minutes:g} minutes. The replays meet no swings in between, which makes "
            "them look a little better."
        )
    # On average a run begins and ends halfway through a row, and each of those rows may count in full.
    idle_cost = max((unit.running_cost.per_hour for unit in site.generators), default=0.0)
    if (doubt := found.total(ACTUAL).starts * idle_cost * minutes / 60) > max(found.noticeable, abs(found.saving) / 10):
        yield (
            f"Values every {minutes:g} minutes do not show when a generator started or stopped. The plant's cost may "
            f"be about {found.money(doubt)} too high for that."
        )
    intervals = [charge.interval_minutes or step_minutes for charge in site.demand_charges.values()]
    if intervals and min(intervals) < (coarsest := max(minutes, step_minutes)):
        yield (
            f"Peaks are billed over {min(intervals)} minutes, but are taken here over {coarsest:g}. Every run's demand "
            "charge is too low, and so is the plant's beside its bill."
        )
