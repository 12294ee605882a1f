"""Where a meter's running total rolls over."""

import numpy as np

from app.model.series import Floats

# Dials roll over at a power of ten, and registers at a power of two, in any decimal unit.
_ROLL_OVERS = np.sort(np.outer([1, 2**15, 2**16, 2**24, 2**31, 2**32], 10.0 ** np.arange(-6, 13)).ravel())


def roll_over_above(readings: Floats) -> Floats:
    """The nearest total, at or above each reading, from which a meter could go back to 0."""
    return _ROLL_OVERS.take(_ROLL_OVERS.searchsorted(readings), mode="clip")
