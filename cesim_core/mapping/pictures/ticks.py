"""The spacing of the ticks on an axis or a colour bar."""

import math


def round_step(least: float) -> float:
    """Return the smallest number at or above `least` that is 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(k * power for k in (1, 2, 5, 10) if k * power >= least)
