"""The same network in power-grid-model, built from the site's own fields."""

from math import pi

import numpy as np
from power_grid_model import PowerGridModel, initialize_array

METHODS = ("iterative_current", "newton_raphson")
"""Its two methods that iterate to a tolerance."""


class Peer:
    def __init__(self, site, slack, slack_pu=1.0):
        network = site.network
        self._node = {bus: index for index, bus in enumerate(network.bus_ids)}
        self._count = 0
        self._hz = site.frequency_hz
        self._kv = dict.fromkeys(self._node, network.base_kv) | {b.id: b.base_kv for b in network.buses if b.base_kv}
        data = {
            "node": self._table("node", [{"u_rated": 1e3 * kv} for kv in self._kv.values()]),
            "line": self._table("line", [self._line(line) for line in network.lines]),
            "generic_branch": self._table("generic_branch", [self._transformer(t) for t in network.transformers]),
            "shunt": self._table("shunt", [self._shunt(bus) for bus in network.buses]),
            "sym_gen": self._table("sym_gen", [{"node": node, "status": 1, "type": 0} for node in self._node.values()]),
            "source": self._table("source", [{"node": self._node[slack], "status": 1, "u_ref": slack_pu, "sk": 1e20}]),
        }
        self._model = PowerGridModel({name: table for name, table in data.items() if len(table)}, self._hz)

    def update(self, kw, kvar):
        """Injections [bus, scenario] in the column form, which is the peer's fastest."""
        return {"sym_gen": {"p_specified": 1e3 * kw.T.copy(), "q_specified": 1e3 * kvar.T.copy()}}

    def voltages_pu(self, update, method, tolerance):
        return self.results(update, method, tolerance, {"node": ["u_pu"]})["node"]["u_pu"].T

    def results(self, update, method="newton_raphson", tolerance=1e-10, wanted=None):
        return self._model.calculate_power_flow(
            update_data=update,
            calculation_method=method,
            error_tolerance=tolerance,
            max_iterations=100,
            threading=-1,
            output_component_types=wanted,
        )

    def _table(self, component, rows):
        table = initialize_array("input", component, len(rows))
        table["id"] = self._count + np.arange(len(rows))
        self._count += len(rows)
        for field in rows[0] if rows else ():
            table[field] = [row[field] for row in rows]
        return table

    def _ends(self, branch):
        nodes = {"from_node": self._node[branch.from_bus], "to_node": self._node[branch.to_bus]}
        return nodes | {"from_status": 1, "to_status": 1}

    def _line(self, line):
        farad = line.b_siemens / (2 * pi * self._hz)
        return self._ends(line) | {"r1": line.r_ohm, "x1": line.x_ohm, "c1": farad, "tan1": 0, "i_n": line.max_a or 1e9}

    def _transformer(self, part):
        ohm = 1e3 * self._kv[part.to_bus] ** 2 / part.rated_kva
        impedance = {"r1": part.r_pu * ohm, "x1": part.x_pu * ohm, "g1": 0, "b1": 0}
        return self._ends(part) | impedance | {"k": part.tap, "theta": 0, "sn": 1e3 * part.rated_kva}

    def _shunt(self, bus):
        per_kva = 1e-3 / self._kv[bus.id] ** 2
        return {"node": self._node[bus.id], "status": 1, "g1": bus.shunt_kw * per_kva, "b1": bus.shunt_kvar * per_kva}
