"""The optimal power flow study (Barnawi 2023): which runs a site and the options ask for."""

from collections.abc import Iterator
from functools import partial

from app.model.errors import Fault, InputError
from app.model.network import Network
from app.model.series import Series
from app.model.site import Site
from app.physics.flow.layout import Layout
from app.planning.setup import make_problem
from app.studies.cases import hour_edges_s, with_inputs_known
from app.studies.opf.options import OpfOptions
from app.studies.options import option_fault
from app.studies.parallel import Analysis, Workers
from app.studies.results import Document


def _run(
    site: Site, network: Network, series: Series, options: OpfOptions, notes: list[str], workers: Workers
) -> Document:
    # These load numba, which the service's own process, where options are checked, does without.
    from app.studies.opf.day import OpfRun
    from app.studies.opf.results import describe
    from app.studies.opf.study import optimise

    both = [False, True] if _can_shift(site) else [False]
    runs = [
        OpfRun(make_problem(_site_for(site, shifting), series), network, options, objective, shifting)
        for shifting in (both if options.shifting is None else [options.shifting])
        for objective in options.objectives
    ]
    return describe(site, optimise(runs, workers), notes)


def _site_for(site: Site, shifting: bool) -> Site:
    """Each objective is minimised alone, so emissions are not priced into the cost."""
    loads = tuple(load if shifting else load.model_copy(update={"shift_share": 0.0}) for load in site.loads)
    unpriced: dict[str, object] = {"emission_prices_per_kg": {}, "emission_penalty_factor": None}
    return with_inputs_known(site).model_copy(update={"loads": loads, **unpriced})


def prepare(site: Site, series: Series, options: OpfOptions) -> Analysis:
    if site.network is None or not site.loads:
        raise InputError.at("site", "the opf study needs a network and a load")
    Layout(site)  # refuses a network that cannot be solved
    notes = list(make_problem(site, series).notes)
    emits = any(
        kg for own in site.emitters for gas, kg in own.emissions_kg_per_kwh.items() if options.gas in (None, gas)
    )
    if faults := list(_option_faults(site, options, emits)):
        raise InputError(faults)
    if options.hourly and len(edges_s := hour_edges_s(series)) < len(series.edges_s):
        series = series.resample(edges_s)
        notes.append("The series' steps were joined into hours. Set hourly to false to keep them.")
    objectives = tuple(name for name in dict.fromkeys(options.objectives) if emits or name != "emissions")
    options = options.model_copy(update={"objectives": objectives})
    network = _without_notches(site.network) if options.continuous_taps else site.network
    return partial(_run, site.model_copy(update={"network": network}), network, series, options, notes)


def _without_notches(network: Network) -> Network:
    transformers = tuple(part.model_copy(update={"tap_step": None}) for part in network.transformers)
    return network.model_copy(update={"transformers": transformers})


def _can_shift(site: Site) -> bool:
    return any(load.shift_share for load in site.loads)


def _option_faults(site: Site, options: OpfOptions, emits: bool) -> Iterator[Fault]:
    if options.shifting and not _can_shift(site):
        yield option_fault("no load has a shift_share", "shifting")
    if options.gas and not emits:
        yield option_fault(f"nothing on the site emits {options.gas}", "gas")
    elif "objectives" in options.model_fields_set and "emissions" in options.objectives and not emits:
        yield option_fault("nothing on the site has emissions_kg_per_kwh", "objectives")
