"""Beta variates, each from a fixed count of random numbers.

NumPy's sampler rejects and tries again. A rounding error in one shape can then shift the stream for
every later variate, and a job would give other losses when it is split or run on another machine.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, gammaincinv

from cesim_core.numerics.arrays import Floats

MAX_SHAPE = 1e8  # Beyond it, float32 cannot tell which proposals to accept.
_LEAST_STEP = -0.9999  # A proposal must be positive.
_LEAST_UNIFORM = 2.0**-25  # It stands for 0: half of float32's step.


def beta_variates(alpha: Floats, beta: Floats, generators: Sequence[np.random.Generator]) -> Floats:
    """Return float32 variates shaped (generators, count), as the shapes are."""
    ln_alpha, ln_beta = (_ln_gammas(own.astype(np.float32), generators) for own in (alpha, beta))
    variates: Floats = expit(ln_alpha - ln_beta)
    return variates


def _ln_gammas(shapes: Floats, generators: Sequence[np.random.Generator]) -> Floats:
    """Return the logs of gamma variates, as Gamma(a) = Gamma(a + 1) U^(1 / a).

    Gamma(a + 1) is one proposal of Marsaglia and Tsang (2000), A simple method for generating gamma
    variables. Under 5% are rejected, and those come from the inverse distribution function instead.
    """
    count = shapes.shape[1]
    normals = np.array([one.standard_normal(count, np.float32) for one in generators])
    uniforms = np.stack([one.random((3, count), np.float32) for one in generators], axis=1)
    test, spare, power = np.maximum(uniforms, _LEAST_UNIFORM, out=uniforms)
    d = shapes + 2 / 3
    y = np.maximum(normals / np.sqrt(9 * d), _LEAST_STEP)  # The proposal is d (1 + y)^3.
    ln_cube = 3 * np.log1p(y)
    rejected = np.log(test) >= normals**2 / 2 + d * (ln_cube - y * (3 + y * (3 + y)))
    rejected |= y <= _LEAST_STEP
    logs = np.log(d) + ln_cube
    logs[rejected] = np.log(gammaincinv(shapes[rejected] + 1, spare[rejected]))
    result: Floats = logs + np.log(power) / shapes
    return result
