"""The records that the compiled repair and pricing read and write.

All that feeds the bus is a *source* with a column, in this order: committed units, the tie, other
flows (one that draws feeds a negative power), each demand's shedding, and stores.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.model.series import Flags, Floats

Records = NDArray[Any]
Record = Any
"""One entry of `Records`. numba reads and writes it in place."""


def _record(numbers: str, flags: str = "", indices: str = "") -> np.dtype[np.void]:
    kinds = ((numbers, np.float64), (indices, np.int64), (flags, np.bool_))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


STEP = _record("hours minutes loss_kw reserve_kw shortfall_price blackout_price unserved_price")
SOURCE = _record("low_kw high_kw feed_price draw_price reserve_kw reserve_per_kw", flags="last_resort")
"""A source in a step. While on line it adds `reserve_kw + reserve_per_kw × its power` to the spare reserve."""
OFFER = _record("price from_kw to_kw", indices="source")
"""A stretch of a source's power at one price. A step's offers are in merit order."""

UNIT = _record(
    "no_load_cost_per_hour cost_per_kw2h min_up_minutes min_down_minutes"
    " start_cost cold_start_cost cold_after_minutes stop_cost",
    flags="grid_forming",
)
UNIT_FIELDS = UNIT.names or ()
"""Each is copied from the committed unit's field of the same name."""
UNIT_STEP = _record("min_kw max_kw up_kw down_kw minutes_to_must_run departure_price", flags="must_on must_off")
"""A unit in a step: its ramps into the step, and how long until it next must run."""
RUN = _record("kw minutes", flags="running")

STORE = _record(
    "initial_kwh floor_kwh top_kwh dead_band_kw charge_efficiency discharge_efficiency reserve_per_kwh",
    flags="sheds_for_target fades",
)
STORE_STEP = _record("least_kwh most_kwh", flags="held", indices="fading_row")
"""A store in a step: between which energies it must end the step to keep its later targets and holds."""

REACH = _record("low_kw high_kw ceiling_kw floor_kw", flags="on free insists")
"""What a source can do in the step being repaired, and within that what it should.

Repair may start or stop a `free` unit. A store that `insists` keeps its ceiling even if load is shed for it.
"""


class Tables(NamedTuple):
    """A problem as records. Those that change over time have a row for each step."""

    steps: Records
    sources: Records
    offers: Records
    units: Records
    unit_steps: Records
    initial_runs: Records
    stores: Records
    store_steps: Records
    fading: Floats
    """By store, the `Fading.table` of one that `fades`."""


class Requests(NamedTuple):
    """What each member of a population asks for. Each array is member × step × asset."""

    running: Flags
    may_start: Flags
    """Member × step: whether repair may start units that were not requested, for load or reserve."""
    floor_kw: Floats
    """With `ceiling_kw`, for the units and then the tie."""
    ceiling_kw: Floats
    stored_value: Floats
    """What a stored kWh is worth: a store buys below this and sells above it."""
    power_share: Floats
    """How much of its power a store trades with."""
    keep_kwh: Floats
    load_kw: Floats
    """Demand after shifting."""


class Plans(NamedTuple):
    """A population's plans, member × step × asset."""

    kw: Floats
    running: Flags
    stored_kwh: Floats
    imbalance_kw: Floats
    """Member × step. Above 0 it is a surplus, and below 0 losses that nothing supplies."""
    violations: Floats
    """For each member, by how much it breaks the holds that repair could not keep."""
