"""Kernels, by their transforms, and the rules for the bandwidth h."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from birctl.base.arrays import Array
from birctl.core.laws import Decay, Family
from birctl.core.stats.rowwise import ratio
from birctl.settings import Kernel, Settings

# Frequencies at which the error is integrated, in units of 1 / (the row's sd), and their step.
FREQUENCIES, LOG_STEP = np.geomspace(0.05, 400, 120), 0.05
# Keeps 1 / phi finite.
LEAST_PHI = 1e-8
# However loud the noise seems, the signal keeps this share of a row's variance.
LEAST_SIGNAL_SHARE = 0.1

# phi_K at u >= 0. A sum over u in steps of `step` takes only part of the sinc's last step.
KERNELS: dict[Kernel, Callable[[Array, Any], Any]] = {
    "cubic": lambda u, step: np.maximum(1 - u**2, 0) ** 3,
    "flat-top": lambda u, step: np.clip(2 - 2 * u, 0, 1),
    "sinc": lambda u, step: np.clip((1 - u) / step + 0.5, 0, 1),
}


def supersmooth_bandwidth(stated: Settings, decay: Decay, sigma: Array, counts: Array) -> Array:
    """The paper's h = (4 gamma / log |B_i|)^(1 / beta). One value counts as two.

    A stated gamma is in the data's units, and that of `decay` in units of sigma.
    """
    beta, gamma = stated.beta or decay.beta, stated.gamma or decay.gamma
    bandwidth: Array = (4 * gamma / np.log(np.maximum(counts, 2))) ** (1 / beta)
    return bandwidth if stated.gamma else sigma * bandwidth


def ordinary_smooth_bandwidth(sigma: Array, counts: Array) -> Array:
    """h = sigma |B_i|^(-1/5), for noise such as Laplace's whose phi falls only as t^-2."""
    return np.asarray(sigma * np.maximum(counts, 1) ** -0.2)


def least_error_bandwidth(
    kernel: Kernel, family: Family, sigma: Array, sd: Array, counts: Array
) -> Array:
    """For rows with this `sd`, the h that minimises the CDF's integrated squared error,

        integral of [phi_K(h t)^2 (phi_N^-2 - S) / n + (1 - phi_K(h t))^2 S] dt / t^2.

    The signal's |phi|^2 is taken as S = 1 / (1 + variance t^2), as for a density with jumps.
    """
    relative = np.minimum(ratio(sigma, sd, 1), 1)
    signal = 1 / (1 + np.maximum(1 - relative**2, LEAST_SIGNAL_SHARE)[:, None] * FREQUENCIES**2)
    noise = np.maximum(family.phi(relative[:, None] * FREQUENCIES), LEAST_PHI) ** 2
    variance = (1 / noise - signal) / np.maximum(counts, 1)[:, None]
    cutoffs = FREQUENCIES[FREQUENCIES > 1]
    passed = KERNELS[kernel](FREQUENCIES[:, None] / cutoffs, LOG_STEP)
    # On a geometric grid, dt / t^2 is proportional to 1 / t.
    errors = (variance / FREQUENCIES) @ passed**2 + (signal / FREQUENCIES) @ (1 - passed) ** 2
    return np.asarray(np.maximum(sd, sigma) / cutoffs[np.argmin(errors, axis=1)])
