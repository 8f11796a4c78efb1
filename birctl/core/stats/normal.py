"""The standard normal law on arrays. scipy.special takes longer to import than a small fit."""

from statistics import NormalDist

import numpy as np

from birctl.base.arrays import Array


def normal_quantiles(levels: Array) -> Array:
    return np.array([NormalDist().inv_cdf(level) for level in levels.tolist()])


def central_z(level: float) -> float:
    """The half-width of the central interval of a standard Gaussian."""
    return NormalDist().inv_cdf((1 + level) / 2)
