"""What is remembered of a site from step to step: the plant's state, and what forecasting has learned."""

from pydantic import Field

from app.estimation.state import PlantState
from app.forecasting.signals import Signal, signal_specs, update_signal
from app.model.series import Readings, Series
from app.model.site import Site
from app.physics.inputs import complete_inputs, respond_to_price


class Memory(PlantState):
    signals: dict[str, Signal] = Field(default_factory=dict)
    prices: dict[str, float] = Field(default_factory=dict)
    """The last that were supplied, which hold until there are others."""


def supplied_powers(site: Site, forecasts: Series) -> Series:
    """The forecasts as powers that meters could confirm: from the weather, and after the response to price."""
    return respond_to_price(site, complete_inputs(site, forecasts))


def learn_signals(site: Site, known: dict[str, Signal], powers: Readings, forecasts: Series) -> dict[str, Signal]:
    """Each demand and available power, after its new samples in `powers`."""
    supplied, signals = supplied_powers(site, forecasts), {}
    for source in signal_specs(site):
        signal = known.get(source.point)
        if samples := powers.get(source.point):
            signal = update_signal(signal, source, samples, supplied, site.zone)
        if signal:
            signals[source.point] = signal
    return signals
