"""Kernels, by their transforms, and the two rules for the bandwidth."""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.core.laws import NoiseLaw
from birctl.core.paper.noise import Decay
from birctl.core.stats.rowwise import ratio
from birctl.settings import Kernel

# Frequencies at which the error is integrated, in units of 1 / (the row's sd).
FREQUENCIES = np.geomspace(0.05, 400, 120)
LEAST_PHI = 1e-8
NAMED_DECAY = {"gaussian": Decay(2.0, 0.5), "cauchy": Decay(1.0, 1.0)}


def kernel_transform(kernel: Kernel, u: Array, step: Array | float) -> Array:
    """At u >= 0. A sum over u in steps of `step` takes only part of the sinc's last step."""
    if kernel == "cubic":
        transform: Array = np.maximum(1 - u**2, 0) ** 3
    else:
        transform = np.clip(2 - 2 * u if kernel == "flat-top" else (1 - u) / step + 0.5, 0, 1)
    return transform


def supersmooth_bandwidth(beta: float, gamma: float, counts: Array) -> Array:
    """The paper's (4 gamma / log n)^(1 / beta). A row with one value counts as having two."""
    bandwidth: Array = (4 * gamma / np.log(np.maximum(counts, 2))) ** (1 / beta)
    return bandwidth


def laplace_bandwidth(sigma: Array, counts: Array) -> Array:
    """Laplace noise has a polynomial tail in frequency, so the bandwidth falls as a power of n."""
    bandwidth: Array = sigma * np.maximum(counts, 1) ** -0.2
    return bandwidth


def least_error_bandwidth(kernel: Kernel, law: NoiseLaw, spread: Array, counts: Array) -> Array:
    """Minimise the CDF's integrated squared error, for each row with sd `spread`.

    The signal's |phi|^2 is taken as 1 / (1 + variance t^2): a density with jumps falls that slowly.
    """
    relative = np.minimum(ratio(law.sigma, spread, 1), 1)
    spread = np.maximum(spread, law.sigma)
    signal = 1 / (1 + np.maximum(1 - relative**2, 0.1)[:, None] * FREQUENCIES**2)
    noise = np.maximum(law.standard_phi(relative[:, None] * FREQUENCIES), LEAST_PHI) ** 2
    variance = (1 / noise - signal) / np.maximum(counts, 1)[:, None]
    cutoffs = FREQUENCIES[FREQUENCIES > 1]
    passed = kernel_transform(kernel, FREQUENCIES[:, None] / cutoffs, 0.05)
    # On a geometric grid, dt / t^2 is proportional to 1 / t.
    errors = (variance / FREQUENCIES) @ passed**2 + (signal / FREQUENCIES) @ (1 - passed) ** 2
    bandwidth: Array = spread / cutoffs[np.argmin(errors, axis=1)]
    return bandwidth
