"""Turns a MATPOWER case (format version 2) into a site."""

from collections import Counter
from collections.abc import Iterator
from math import isfinite, isnan, sqrt
from pathlib import PurePath
from typing import Any, NamedTuple

from app.formats.documents.matlab import MatlabWorkspace, read_assignments
from app.formats.limits import MAX_YAML_BYTES, check_count, check_size, refuse
from app.formats.text import decode
from app.model.base import LONGEST_ID
from app.model.errors import Fault, InputError
from app.model.network import MAX_BRANCHES
from app.model.parsing import parse_site
from app.model.points import GeneratorPoints, RenewablePoints
from app.model.site import MAX_ASSETS, Site

Fields = dict[str, Any]
Row = dict[str, float]

_COLUMNS = {
    "bus": "bus type mw mvar shunt_mw shunt_mvar area pu angle kv zone max_pu min_pu",
    "gen": "bus mw mvar max_mvar min_mvar pu base_mva status max_mw min_mw",
    "branch": "from to r x b mva mva_b mva_c tap shift status",
}
_REGULATED, _REFERENCE, _ISOLATED = 2, 3, 4
_MAY_BE_INFINITE = ("max_mvar", "min_mvar", "max_mw", "min_mw", "base_mva", "mva", "mva_b", "mva_c")
_POLYNOMIAL = 2
_KILO = 1000.0
_UNSTATED_KV = 1.0


class Imported(NamedTuple):
    site: Site
    notes: list[str]
    """What was assumed or left out."""


def read_case(data: bytes, name: str, frequency_hz: float = 50) -> Imported:
    """The reference bus becomes the grid, and all demand one load that is spread over the buses.

    The case's dispatch is kept as the site's `operating_point`.
    """
    check_size(len(data), MAX_YAML_BYTES, name, "a case")
    workspace = read_assignments(decode(data, name).text, name)
    case = _Case(workspace, name)
    site_id = (workspace.function or PurePath(name).stem)[:LONGEST_ID]
    document = {"id": site_id, "frequency_hz": frequency_hz, **case.parts()}
    try:
        return Imported(parse_site(document), list(dict.fromkeys(case.notes)))
    except InputError as error:
        refuse([Fault(f"{name}: {fault.place}", fault.cause) for fault in error.faults])
        raise


class _Case:
    def __init__(self, workspace: MatlabWorkspace, name: str) -> None:
        self.notes: list[str] = []
        self._workspace, self._name = workspace, name
        base_mva = workspace.values.get(".baseMVA")
        if base_mva is None or base_mva.size != 1 or not 0 < base_mva.item() < 1e9:
            raise InputError.at(name, "is not a MATPOWER case of version 2: it sets no mpc.baseMVA above 0")
        self._base_kva = _KILO * float(base_mva.item())
        buses, generators, branches = (self._rows(table) for table in _COLUMNS)
        self._buses = {bus["bus"]: bus for bus in buses if bus["type"] != _ISOLATED}
        if len(self._buses) < len(buses):
            self.notes.append("Buses of type 4 (isolated) are left out, with all that stands on them.")
        self._generators = [g for g in generators if g["status"] > 0 and g["bus"] in self._buses]
        self._branches = [b for b in branches if b["status"] > 0 and {b["from"], b["to"]} <= self._buses.keys()]
        # As in MATPOWER, the last generator on a bus sets its voltage, and one on a bus of type 1 sets none.
        self._voltages_pu = {
            g["bus"]: g["pu"] for g in self._generators if self._buses[g["bus"]]["type"] in (_REGULATED, _REFERENCE)
        }
        refuse([*self._faults(buses, generators, branches), *self._unusable_numbers()])
        if stopped := len(generators) - len(self._generators):
            self.notes.append(f"Generators out of service are left out: {stopped}.")
        if opened := len(branches) - len(self._branches):
            self.notes.append(f"Branches out of service are left out: {opened}.")
        if any(bus["kv"] <= 0 for bus in self._buses.values()):
            self.notes.append(
                f"Buses with no base voltage are given {_UNSTATED_KV:g} kV; per-unit results are the same."
            )

    def parts(self) -> Fields:
        (reference,) = self._references()
        if reference["type"] != _REFERENCE:
            self.notes.append(
                f"No bus of type 3 has a generator in service, so the grid is at bus {_id(reference['bus'])}."
            )
        source = next((row for row in self._generators if row["bus"] == reference["bus"]), None)
        others = [row for row in self._generators if row is not source]
        parts = {"generators": list(map(self._generator, others)), **self._demand()}
        check_count(len(others), MAX_ASSETS, self._name, "generators besides the reference")
        check_count(len(parts["renewables"]), MAX_ASSETS, self._name, "buses with negative demand")
        parts |= {"grid": self._grid(reference, source), "network": self._network()}
        parts["operating_point"] = self._dispatch(others, reference, parts["renewables"])
        return {field: part for field, part in parts.items() if part}

    def _references(self) -> list[Row]:
        """As in MATPOWER, one with no generator in service gives way to the first bus of type 2 that has one."""
        marked = [bus for bus in self._buses.values() if bus["type"] == _REFERENCE]
        regulated = [bus for bus in self._buses.values() if bus["bus"] in self._voltages_pu]
        return [bus for bus in marked if bus["bus"] in self._voltages_pu] or regulated[:1] or marked

    def _dispatch(self, generators: list[Row], reference: Row, sources: list[Fields]) -> Row:
        dispatch: Row = {}
        for row in generators:
            points = GeneratorPoints.of(_generator_id(row))
            dispatch |= {points.kw: _tidy(_KILO * row["mw"]), points.kvar: _tidy(_KILO * row["mvar"])}
            if row["bus"] in self._voltages_pu and row["bus"] != reference["bus"]:
                dispatch[points.voltage_pu] = self._voltages_pu[row["bus"]]
        dispatch |= {RenewablePoints.of(source["id"]).kw: source["rated_kw"] for source in sources}
        if dispatch:
            self.notes.append("The dispatch is kept as operating_point, which only `ems powerflow` reads.")
        return dispatch

    def _rows(self, table: str) -> list[Row]:
        values, columns = self._workspace.values.get(f".{table}"), _COLUMNS[table].split()
        lines = self._workspace.lines.get(f".{table}")
        if values is None or lines is None or values.ndim != 2 or len(values) != len(lines):
            raise InputError.at(self._name, f"has no table mpc.{table}")
        if lines and values.shape[1] < len(columns):
            cause = f"mpc.{table} has {values.shape[1]} columns, and needs {len(columns)}"
            raise InputError.at(f"{self._name}, line {lines[0]}", cause)
        return [
            dict(zip(columns, row, strict=False), line=line, number=number)
            for number, (row, line) in enumerate(zip(values.tolist(), lines, strict=True), 1)
        ]

    def _fault(self, row: Row, cause: str) -> Fault:
        return Fault(f"{self._name}, line {row['line']}", cause)

    def _unusable_numbers(self) -> Iterator[Fault]:
        """Named here by line and column, since the site's own checks would name fields that the case does not have."""
        for table, rows in zip(_COLUMNS, (self._buses.values(), self._generators, self._branches), strict=True):
            for row in rows:
                for number, column in enumerate(_COLUMNS[table].split(), 1):
                    if cause := self._unusable(table, row, column):
                        yield self._fault(row, f"column {number} of mpc.{table} is {row[column]:g}, and {cause}")

    def _unusable(self, table: str, row: Row, column: str) -> str | None:
        value = row[column]
        if isnan(value) or not (isfinite(value) or column in _MAY_BE_INFINITE):
            return "must be a finite number"
        is_set_point = (table, column) == ("gen", "pu") and self._voltages_pu.get(row["bus"]) == value
        if value <= 0 and (is_set_point or column in ("min_pu", "max_pu")):
            return "a voltage must be above 0"
        if table == "branch" and value < 0:
            is_transformer = self._is_transformer(row)
            if column in ("r", "tap", "x" if is_transformer else "b"):
                return f"a site's {'transformer' if is_transformer else 'line'} cannot have that below 0"
        return None

    def _faults(self, buses: list[Row], generators: list[Row], branches: list[Row]) -> Iterator[Fault]:
        fault = self._fault
        listed = Counter(bus["bus"] for bus in buses)
        yield from (fault(bus, f"bus {_id(bus['bus'])} is listed twice") for bus in buses if listed[bus["bus"]] > 1)
        for kind, rows, ends in (("generator", generators, ["bus"]), ("branch", branches, ["from", "to"])):
            for row, bus in ((row, row[end]) for row in rows for end in ends if row[end] not in listed):
                yield fault(row, f"{kind} {row['number']} is on bus {_id(bus)}, which does not exist")
        for branch in self._branches:
            if branch["shift"] and len(self._branches) >= len(self._buses):
                yield fault(branch, "shifts the phase in a meshed network, which a site cannot describe")
        references = [_id(bus["bus"]) for bus in self._references()]
        if len(references) != 1:
            found = f"buses {', '.join(references[:20])}" if references else "none"
            yield Fault(self._name, f"a site has one tie to a grid, so one bus must be of type 3; found {found}")
        if ".dcline" in self._workspace.values and self._workspace.values[".dcline"].size:
            yield Fault(self._name, "mpc.dcline is not read; remove it, and add converters to the site")

    def _demand(self) -> Fields:
        spread, sources = [], []
        for bus in self._buses.values():
            name, kw, kvar = _id(bus["bus"]), _tidy(_KILO * bus["mw"]), _tidy(_KILO * bus["mvar"])
            if kw < 0:
                sources.append({"id": f"source-{name}", "bus": name, "rated_kw": -kw, "kvar_per_kw": kvar / kw})
                self.notes.append("Negative demand becomes renewables.")
            elif kw or kvar:
                spread.append({"bus": name, "kw": kw, "kvar": kvar})
        return {"renewables": sources, "loads": [{"id": "load", "spread": spread}] if spread else []}

    def _grid(self, reference: Row, source: Row | None) -> Fields:
        voltage_pu = self._voltages_pu.get(reference["bus"], reference["pu"])
        grid: Fields = {"bus": _id(reference["bus"]), "voltage_pu": voltage_pu}
        if source and 0 < source["max_mw"] < float("inf"):
            grid["max_import_kw"] = _tidy(_KILO * source["max_mw"])
        if source and isfinite(source["min_mw"]):
            grid["max_export_kw"] = _tidy(max(-_KILO * source["min_mw"], 0.0))
        if source and (costs := self._costs(source)):
            grid["import_price"] = costs["cost_per_kwh"]
            if costs["cost_per_kw2h"]:
                self.notes.append("The grid's price is only the linear term of the reference generator's cost.")
        return grid

    def _generator(self, row: Row) -> Fields:
        most_kw = _KILO * row["max_mw"] if isfinite(row["max_mw"]) else self._ample_kva()
        if most_kw <= 0:
            self.notes.append("Generators with no real power are given a max_kw of 0.001.")
        if row["min_mw"] < 0:
            self.notes.append("A generator's negative least power is raised to 0.")
        powers = {"min_kw": max(_KILO * row["min_mw"], 0.0), "max_kw": max(most_kw, 1e-3)}
        powers |= {f"{side}_kvar": _KILO * row[f"{side}_mvar"] for side in ("min", "max")}
        finite = {field: _tidy(value) for field, value in powers.items() if isfinite(value)}
        return {"id": _generator_id(row), "bus": _id(row["bus"]), **finite, **self._costs(row)}

    def _costs(self, generator: Row) -> Row:
        table = self._workspace.values.get(".gencost")
        if table is None or table.ndim != 2 or len(table) < generator["number"] or table.shape[1] < 5:
            return {}
        model, start, stop, count, *terms = table[int(generator["number"]) - 1].tolist()
        if model != _POLYNOMIAL or count not in (1, 2, 3) or count > len(terms):
            self.notes.append("Costs that are not polynomials of degree 2 or less are left out.")
            return {}
        square, linear, constant = [0.0, 0.0, *terms[: int(count)]][-3:]
        hourly = {"cost_per_hour": constant, "cost_per_kwh": linear / _KILO, "cost_per_kw2h": square / _KILO**2}
        return {field: _tidy(cost) for field, cost in {**hourly, "start_cost": start, "stop_cost": stop}.items()}

    def _network(self) -> Fields:
        lines, transformers = [], []
        for branch in self._branches:
            if self._is_transformer(branch):
                transformers.append(self._transformer(branch))
            else:
                lines.append(self._line(branch))
        buses = [self._bus(bus) for bus in self._buses.values()]
        usual = {
            field: Counter(bus[field] for bus in buses).most_common(1)[0][0]
            for field in ("base_kv", "min_voltage_pu", "max_voltage_pu")
        }
        joined = {_id(branch[end]) for branch in self._branches for end in ("from", "to")}
        unusual = [{field: value for field, value in bus.items() if value != usual.get(field, 0)} for bus in buses]
        listed = [bus for bus in unusual if len(bus) > 1 or bus["id"] not in joined]
        parts = {"buses": listed, "lines": lines, "transformers": transformers}
        for field, part in parts.items():
            check_count(len(part), MAX_BRANCHES, self._name, field)
        return usual | {field: part for field, part in parts.items() if part}

    def _is_transformer(self, branch: Row) -> bool:
        return branch["tap"] not in (0, 1) or self._kv(branch["from"]) != self._kv(branch["to"])

    def _bus(self, bus: Row) -> Fields:
        return {
            "id": _id(bus["bus"]),
            "base_kv": self._kv(bus["bus"]),
            "min_voltage_pu": bus["min_pu"],
            "max_voltage_pu": bus["max_pu"],
            "shunt_kw": _tidy(_KILO * bus["shunt_mw"]),
            "shunt_kvar": _tidy(_KILO * bus["shunt_mvar"]),
        }

    def _line(self, branch: Row) -> Fields:
        kv = self._kv(branch["from"])
        base_ohm = _KILO * kv * kv / self._base_kva
        line = {"r_ohm": branch["r"] * base_ohm, "x_ohm": branch["x"] * base_ohm}
        if branch["b"] and base_ohm:
            line["b_siemens"] = branch["b"] / base_ohm
        if 0 < branch["mva"] < float("inf"):
            line["max_a"] = _KILO * branch["mva"] / (sqrt(3) * kv)
        return {"from": _id(branch["from"]), "to": _id(branch["to"])} | {k: _tidy(v) for k, v in line.items()}

    def _transformer(self, branch: Row) -> Fields:
        """A site's transformer has no charging, so that goes to the shunts of the buses at its ends."""
        tap, rated_kva = branch["tap"] or 1.0, _KILO * branch["mva"]
        if not 0 < rated_kva < float("inf"):
            rated_kva = self._ample_kva()
            self.notes.append(f"Transformers with no rating are given {rated_kva:,.0f} kVA, which will not bind.")
        charging_mvar = branch["b"] / 2 * self._base_kva / _KILO
        self._buses[branch["from"]]["shunt_mvar"] += charging_mvar / tap / tap
        self._buses[branch["to"]]["shunt_mvar"] += charging_mvar
        own_base = {f"{part}_pu": _tidy(branch[part] * rated_kva / self._base_kva) for part in "rx"}
        ends = {end: _id(branch[end]) for end in ("from", "to")}
        return {"id": f"t{branch['number']}", **ends, "rated_kva": _tidy(rated_kva), **own_base, "tap": tap}

    def _kv(self, bus: float) -> float:
        return _tidy(kv) if (kv := self._buses[bus]["kv"]) > 0 else _UNSTATED_KV

    def _ample_kva(self) -> float:
        demand_kva = _KILO * sum(abs(bus["mw"]) + abs(bus["mvar"]) for bus in self._buses.values())
        return _tidy(max(10 * demand_kva, self._base_kva))


def _generator_id(row: Row) -> str:
    return f"gen-{row['number']}"


def _id(bus: float) -> str:
    return f"{bus:.15g}"


def _tidy(value: float) -> float:
    """Without the last digits that converting to per unit and back leaves."""
    return float(f"{value:.12g}")
