"""The optimal power flow study's options."""

from typing import Literal, get_args

from pydantic import Field

from app.model.base import Gas, Part
from app.model.settings import SearchName
from app.studies.options import Count, Seed

Objective = Literal["cost", "emissions", "loss", "voltage-deviation"]
OBJECTIVES: tuple[Objective, ...] = get_args(Objective)


class OpfOptions(Part):
    objectives: tuple[Objective, ...] = Field(default=OBJECTIVES, min_length=1, max_length=4)
    shifting: bool | None = None
    """By default each objective is run both without and with, where a load has a `shift_share`."""
    gas: Gas | None = None
    """The one that counts as emissions; by default all, by weight."""
    search: SearchName = "gndo"
    evaluations: Count = Field(default=1200, ge=30, le=1_000_000)
    """For each step, in each round of each run."""
    rounds: Count = Field(default=2, ge=1, le=20)
    """After the first, a run starts from the best that any run has found for its objective."""
    refine: bool = True
    """Follow each search by linear programs over the whole day. Only they move batteries and shifted load."""
    continuous_taps: bool = False
    hourly: bool = True
    """Join a series' shorter steps into hours."""
    seed: Seed = 0
