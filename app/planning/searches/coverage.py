"""What the encoding of a plan lacks."""

from collections.abc import Iterator

from app.planning.primitives import Primitives


def uncovered(primitives: Primitives) -> Iterator[str]:
    """Each thing that no search can plan with."""
    if primitives.hedge != "none":
        yield f"a {primitives.hedge} commitment (uncertainty.method)"
    for flow in primitives.flows:
        for way, price in zip(("over", "under"), flow.imbalance_prices, strict=True):
            if price:
                yield f"{way}_schedule_cost_per_kwh of {flow.id}"
    yield from (f"the deferrable load {unit.id}" for unit in primitives.committed if unit.sign < 0)
    yield from (f"the changing range of {store.id}" for store in primitives.stores if not store.has_fixed_range)
    if primitives.sharing_kw is not None:
        yield "generators that share load by rating (accepts: start-stop)"
    yield from primitives.wiring_and_rules
    if any(tie.tiers or any(peak.price_steps for peak in tie.peaks) for tie in primitives.ties):
        yield "a tariff with tiers"
    if primitives.power_limits:
        yield "linear network limits"
