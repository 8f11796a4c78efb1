"""The distributions of version 1."""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.predict.distribution import Smoothing


@frozen
class FirstSmoothing(Smoothing):
    """Bumps of Epanechnikov's shape, whose false peaks stay."""

    def steps(self, u: Array) -> Array:
        """4 times a bump's CDF less 2, for u in [-1, 1]."""
        return np.asarray((3 - u * u) * u)

    def without_false_peaks(self, z: Array, cdf: Array, columns: int) -> Array:
        """As it is."""
        return cdf
