"""One search about a guide."""

import numpy as np

from app.model.series import Floats
from app.planning.commitment.end_cost import end_costs
from app.planning.commitment.guide import Guide, as_guided
from app.planning.commitment.kernels import NEVER, Beam, Start, last_paths
from app.planning.commitment.tables import plant_table
from app.planning.primitives import Primitives

# The narrowest band holds what the largest unit makes in this time. The outermost lie four of its hours away.
BAND_HOURS = 0.025
WITH_STORES = Beam(bands=65, band_kwh=1.0, growth=0.08, sets=6, starters=2)
WITHOUT_STORES = Beam(bands=1, band_kwh=1.0, growth=1.0, sets=96, starters=48)


def search_commitment(primitives: Primitives, guide: Guide) -> Floats | None:
    """[generator, step]: 1 where it runs. None if the timers have closed every path."""
    plant = as_guided(primitives, guide)
    bits = 1 << np.arange(len(plant.committed))
    sets, cost, left_kwh = last_paths(plant_table(plant, guide), _beam(plant), _start(plant))
    if not len(sets):
        return None
    ends_on = np.zeros((len(sets), len(primitives.committed)), bool)
    ends_on[:, [unit.sign > 0 for unit in primitives.committed]] = sets[:, -1:] & bits
    best = sets[np.argmin(cost + end_costs(primitives, ends_on, left_kwh))]
    return np.asarray((best & bits[:, None] > 0) * 1.0)


def _start(plant: Primitives) -> Start:
    units = plant.committed
    left_minutes = [
        (u.min_up_minutes if u.initial.running else u.min_down_minutes) - u.initial.for_minutes for u in units
    ]
    return Start(
        sum(unit.initial.running << place for place, unit in enumerate(units)),
        [unit.initial.kw for unit in units],
        [max(minutes / 60, -NEVER) for minutes in left_minutes],
        [store.initial_kwh for store in plant.stores],
    )


def _beam(plant: Primitives) -> Beam:
    if not (size_kwh := sum(float(store.top_kwh.max() - store.floor_kwh.min()) for store in plant.stores)):
        return WITHOUT_STORES
    largest_kw = max(float(unit.high_kw.max()) for unit in plant.committed)
    return WITH_STORES._replace(band_kwh=max(min(BAND_HOURS * largest_kw, size_kwh / 100), 1e-6))
