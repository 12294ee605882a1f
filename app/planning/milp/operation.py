"""What the builders of each kind of asset add to: one way of running the site through one set of inputs."""

from app.model.assets.demand import Grid
from app.model.assets.units import Unit
from app.model.base import Gas
from app.planning.milp.algebra import Linear, Program
from app.planning.problem import Problem


class Operation:
    """Every expression has a row for each step. Money and penalties are amounts in the step, not rates."""

    def __init__(self, program: Program, problem: Problem) -> None:
        self.program, self.problem = program, problem
        self.inputs, self.hours = problem.inputs, problem.inputs.hours
        self.points: dict[str, Linear] = {}
        self.net_supply_kw = program.zeros()
        self.spare_reserve_kw = program.zeros()
        self.money = program.zeros()
        self.penalty = program.zeros()
        """What missing a target costs, shedding included."""
        self.tie_break = program.zeros()
        """Chooses among plans of the same objective."""
        self.emitted_kg: dict[Gas, Linear] = {}

    def emit(self, source: Unit | Grid, kw: Linear) -> None:
        for gas, kg_per_kwh in source.emissions_kg_per_kwh.items():
            self.emitted_kg[gas] = self.emitted_kg.get(gas, self.program.zeros()) + kw * (self.hours * kg_per_kwh)
        if price := self.problem.prices.of_emissions(source):
            self.money += kw * (self.hours * price)
