"""A year's hot water from the dump load, against storing the surplus and burning gas (Kreishan and Zobaa 2023)."""

from dataclasses import dataclass
from typing import NamedTuple

from pydantic import Field

from app.model.base import Conflicts, NonNegative, Number, Part, Positive, PositiveShare, Text
from app.model.series import Series
from app.model.site import Site
from app.model.times import HOUR_S
from app.studies.parallel import Analysis, Workers
from app.studies.results import Document, chart, figure, in_unit, table, trace

DAYS_A_YEAR = 365.25
_PAPERS_DUMP_LOAD_KW = 641.6
_PAPERS_VOLUME_M3 = 817.06
_PRICES = (
    "dump_load_cost_per_kwh",
    "electric_cost_per_kwh",
    "gas_cost_per_kwh",
    "storage_cost_per_kwh",
)


class HotWaterOptions(Part):
    """The defaults are the paper's, with its levelised costs in US dollars."""

    dump_load_kw: NonNegative | None = None
    """The surplus to be used or stored. By default, the rating of the site's dump loads."""
    volume_m3_per_day: Positive | None = None
    """By default, what the dump load can heat."""
    hours_per_day: Positive = Field(default=8, le=24)
    inlet_c: Number = 10
    outlet_c: Number = 60
    specific_heat_j_per_kg_c: Positive = 4200
    density_kg_per_m3: Positive = 997
    electric_efficiency: PositiveShare = 0.99
    gas_efficiency: PositiveShare = 0.8
    dump_load_cost_per_kwh: NonNegative = 0.03342
    electric_cost_per_kwh: NonNegative = 0.07006
    """For the electric boilers that heat what the dump load cannot."""
    gas_cost_per_kwh: NonNegative = 0.05713
    storage_cost_per_kwh: dict[Text, NonNegative] = Field(
        default={"lithium-ion": 0.65861, "nickel-cadmium": 0.69106}, min_length=1, max_length=50
    )
    """For each kind of battery to compare."""

    @property
    def heat_kwh_per_m3(self) -> float:
        joules = self.specific_heat_j_per_kg_c * self.density_kg_per_m3 * (self.outlet_c - self.inlet_c)
        return joules / 1000 / HOUR_S

    def conflicts(self) -> Conflicts:
        if self.outlet_c <= self.inlet_c:
            yield ("outlet_c",), f"must be above inlet_c ({self.inlet_c:g})"


class HeatingChoice(NamedTuple):
    name: str
    electric_boiler_kw: float
    gas_boiler_kw: float
    storage_cost_per_day: float
    cost_per_day: float


@dataclass(frozen=True)
class HotWater:
    site: Site
    options: HotWaterOptions
    dump_load_kw: float
    volume_m3_per_day: float
    warnings: tuple[str, ...]

    @property
    def heat_kw(self) -> float:
        return self.volume_m3_per_day * self.options.heat_kwh_per_m3 / self.options.hours_per_day

    def run(self, workers: Workers) -> Document:
        dumping = self._with_dump_load()
        choices = [
            {
                **choice._asdict(),
                "cost_per_year": choice.cost_per_day * DAYS_A_YEAR,
                "saving_per_year": (choice.cost_per_day - dumping.cost_per_day) * DAYS_A_YEAR,
            }
            for choice in (dumping, *map(self._with_storage, self.options.storage_cost_per_kwh))
        ]
        inputs = {"dump_load_kw": self.dump_load_kw, "volume_m3_per_day": self.volume_m3_per_day}
        return {**inputs, "choices": choices, "warnings": self.warnings, **self._presentation(choices)}

    def _with_dump_load(self) -> HeatingChoice:
        options = self.options
        boiler_kw = max(self.heat_kw / options.electric_efficiency - self.dump_load_kw, 0.0)
        per_hour = self.dump_load_kw * options.dump_load_cost_per_kwh + boiler_kw * options.electric_cost_per_kwh
        return HeatingChoice("dump load", boiler_kw, 0.0, 0.0, per_hour * options.hours_per_day)

    def _with_storage(self, battery: str) -> HeatingChoice:
        options = self.options
        boiler_kw = self.heat_kw / options.gas_efficiency
        storage = self.dump_load_kw * options.storage_cost_per_kwh[battery] * options.hours_per_day
        gas = boiler_kw * options.gas_cost_per_kwh * options.hours_per_day
        return HeatingChoice(f"{battery} and gas", 0.0, boiler_kw, storage, storage + gas)

    def _presentation(self, choices: list[Document]) -> Document:
        money = self.site.currency
        names, yearly = ([choice[key] for choice in choices] for key in ("name", "cost_per_year"))
        columns = ["Choice", *(in_unit(label, money) for label in ("A day", "A year", "Dump load saves"))]
        keys = ("name", "cost_per_day", "cost_per_year", "saving_per_year")
        return {
            "title": "Yearly cost of hot water",
            "summary": [
                figure("Dump load", self.dump_load_kw, "kW"),
                figure("Hot water", self.volume_m3_per_day, "m³ a day"),
                figure("Cheapest", names[yearly.index(min(yearly))]),
                figure("Its cost for a year", min(yearly), money),
            ],
            "table": table(columns, ([choice[key] for key in keys] for choice in choices)),
            "charts": [chart("Cost of a year", "", in_unit("Cost", money), trace("Cost", "bars", names, yearly))],
        }


def prepare(site: Site, _series: Series | None, options: HotWaterOptions) -> Analysis:
    warnings = []
    dump_load_kw, volume_m3 = options.dump_load_kw, options.volume_m3_per_day
    if dump_load_kw is None and site.dump_loads:
        dump_load_kw = sum(dump.max_kw for dump in site.dump_loads)
    if dump_load_kw is None:
        dump_load_kw, volume_m3 = _PAPERS_DUMP_LOAD_KW, volume_m3 or _PAPERS_VOLUME_M3
        warnings.append(
            f"The site has no dump load, so this is for the published example's {dump_load_kw:g} kW, heating "
            f"{volume_m3:g} m³ a day. Set dump_load_kw and volume_m3_per_day."
        )
    heated_m3 = dump_load_kw * options.electric_efficiency * options.hours_per_day / options.heat_kwh_per_m3
    if volume_m3 is not None and volume_m3 < heated_m3:
        warnings.append(f"The dump load could heat {heated_m3:,.1f} m³ a day, so part of its heat is wasted.")
    left = [name for name in _PRICES if name not in options.model_fields_set]
    if left and site.currency not in ("", "USD"):
        warnings.append(f"These are at their defaults, which are in USD and not {site.currency}: {', '.join(left)}.")
    return HotWater(site, options, dump_load_kw, volume_m3 or heated_m3, tuple(warnings)).run
