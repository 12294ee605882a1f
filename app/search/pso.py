"""Plain particle swarm optimization: equations 10 and 11 of Amir, Shareef and Awwad 2023 (doi 10.3390/en16083400)."""

from app.search.run import Run
from app.search.swarm import TOP_SPEED_SHARE, Swarm

PULL = 2.0


def plain_swarm(run: Run) -> Swarm:
    return Swarm(run, TOP_SPEED_SHARE * (run.space.box_high - run.space.box_low))


def pso(run: Run) -> None:
    swarm = plain_swarm(run)
    while run.goes_on():
        swarm.fly(PULL, PULL)
        swarm.score()
