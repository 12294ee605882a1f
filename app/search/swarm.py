"""The particles that every kind of particle swarm here moves."""

from app.kernels import kernel
from app.search.ranking import Scored, keep_better
from app.search.search_run import SearchRun
from app.search.task import Floats

FIRST_INERTIA = 0.9
LAST_INERTIA = 0.4
TOP_SPEED_SHARE = 0.1
"""The longest step, as a share of a variable's range."""


class Swarm:
    def __init__(self, run: SearchRun, top_speed: Floats) -> None:
        self.run = run
        self.top_speed = top_speed
        self.own_best: Scored = run.first_generation()
        self.positions = self.own_best.points.copy()
        self.velocities = run.random.uniform(-top_speed, top_speed, self.positions.shape)

    def fly(self, own_pull: float, swarm_pull: float) -> None:
        """Turn each particle toward its own best and the swarm's, and move it. The inertia falls linearly."""
        run = self.run
        inertia = FIRST_INERTIA - (FIRST_INERTIA - LAST_INERTIA) * run.share
        draws = run.random.random((2, *self.positions.shape))
        weights = (inertia, own_pull, swarm_pull)
        _steer(self.velocities, self.positions, self.own_best.points, run.best.points[0], weights, draws)
        _move(self.positions, self.velocities, self.top_speed, run.space.box_low, run.space.box_high)

    def score(self) -> None:
        keep_better(*self.own_best, *self.run.score(self.positions))


@kernel
def _steer(
    velocities: Floats,
    positions: Floats,
    own_best: Floats,
    best: Floats,
    weights: tuple[float, float, float],
    draws: Floats,
) -> None:
    inertia, own_pull, swarm_pull = weights
    for row in range(positions.shape[0]):
        for column in range(positions.shape[1]):
            to_own = own_pull * draws[0, row, column] * (own_best[row, column] - positions[row, column])
            to_best = swarm_pull * draws[1, row, column] * (best[column] - positions[row, column])
            velocities[row, column] = inertia * velocities[row, column] + to_own + to_best


@kernel
def _move(positions: Floats, velocities: Floats, top_speed: Floats, low: Floats, high: Floats) -> None:
    for row in range(positions.shape[0]):
        for column in range(positions.shape[1]):
            velocity = min(max(velocities[row, column], -top_speed[column]), top_speed[column])
            velocities[row, column] = velocity
            positions[row, column] = min(max(positions[row, column] + velocity, low[column]), high[column])
