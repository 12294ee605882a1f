"""One economic dispatch under a shared commitment, which the builder of each primitive adds its terms to."""

from app.model.series import Floats
from app.planning.milp.algebra import Linear, Program
from app.planning.primitives import Primitive, Primitives


class Operation:
    """Every expression has a row for each step. Money and penalties are amounts in the step, not rates."""

    def __init__(self, program: Program, primitives: Primitives) -> None:
        self.program, self.primitives, self.hours = program, primitives, primitives.hours
        self.points: dict[str, Linear] = {}
        self.fed_kw: dict[str, Linear] = {}
        self.drawn_kw: dict[str, Linear] = {}
        self.reserves_kw: dict[str, Linear] = {}
        self.balance_rows: dict[str, slice] = {}
        """Those that carry each store's energy, and each unit's being on, from step to step."""
        self.bus_rows = slice(0)
        self.net_supply_kw = program.zeros()
        self.money = program.zeros()
        self.penalty = program.zeros()
        """What missing a target costs, shedding included."""
        self.tie_break = program.zeros()
        """Chooses among plans of the same objective."""
        self.lateness = program.zeros()
        """Energy drawn for needs, times its hours from the start. It chooses before `tie_break` does."""

    def connect(
        self,
        primitive: Primitive,
        fed: Linear,
        drawn: Linear,
        firm_kw: Linear | Floats,
        *spare_limits_kw: Linear | float,
    ) -> None:
        """Joins a primitive's power to the balance, the reserve and the cost."""
        kw = fed - drawn
        self.points[primitive.kw_point], self.fed_kw[primitive.id] = kw * primitive.sign, fed
        self.net_supply_kw += kw
        self.drawn_kw[primitive.id], spare_kw = drawn, (kw - firm_kw) * -1.0
        if spare_limits_kw:
            spare_kw = self.program.least_of(spare_kw, *spare_limits_kw)
        self.reserves_kw[primitive.id] = spare_kw * primitive.reserve_share
        feed_price = primitive.feed_price + primitive.emission_price
        self.money += fed * (feed_price * self.hours) + drawn * (-primitive.draw_price * self.hours)
