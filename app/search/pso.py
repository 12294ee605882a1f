"""Plain particle swarm optimization: equations 10 and 11 of Amir, Shareef and Awwad 2023 (doi 10.3390/en16083400)."""

from app.search.search_run import SearchRun
from app.search.swarm import TOP_SPEED_SHARE, Swarm

PULL = 2.0


def plain_swarm(run: SearchRun) -> Swarm:
    return Swarm(run, TOP_SPEED_SHARE * (run.space.box_high - run.space.box_low))


def pso(run: SearchRun) -> None:
    swarm = plain_swarm(run)
    while run.has_budget():
        swarm.fly(PULL, PULL)
        swarm.score()
