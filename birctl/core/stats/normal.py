"""The standard normal law on arrays. scipy.special takes longer to import than a small fit."""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from birctl.base.arrays import Array

# Beyond this range Phi underflows, or rounds to 1. The table has this many points in each unit.
TABLE_RANGE, TABLE_STEPS = (-36, 9), 128


def normal_quantiles(levels: Array) -> Array:
    """Exact, for a few levels."""
    return np.array([NormalDist().inv_cdf(level) for level in levels.tolist()])


def approximate_quantiles(levels: Array) -> Array:
    """For many levels at once, to 1e-5."""
    points, log_cdf, *_ = _table()
    lower = points <= 0
    size = np.interp(np.log(np.minimum(levels, 1 - levels)), log_cdf[lower], points[lower])
    return np.asarray(np.where(levels < 0.5, size, -size))


def central_z(level: float) -> float:
    """The half-width of the central interval of a standard Gaussian."""
    return NormalDist().inv_cdf((1 + level) / 2)


def log_cdf_and_mills(u: Array) -> tuple[Array, Array]:
    """log Phi(u) and its slope r = phi(u) / Phi(u), whose own slope is -r (r + u).

    Each is a Taylor step from the nearest point of a table, good to 1e-8 and 1e-5. Far below the
    table log Phi is nearly a parabola, which the step goes on along.
    """
    points, log_cdf, mills, curvature = _table()
    at = np.rint((np.clip(u, *TABLE_RANGE) - TABLE_RANGE[0]) * TABLE_STEPS).astype(np.intp)
    step = np.minimum(u, TABLE_RANGE[1]) - points[at]
    slope = mills[at] - curvature[at] * step
    return log_cdf[at] + (mills[at] + slope) * step / 2, slope


def normal_cdf(u: Array) -> Array:
    """Phi(u)."""
    return np.asarray(np.exp(log_cdf_and_mills(u)[0]))


def normal_pdf(u: Array) -> Array:
    """phi(u)."""
    return np.asarray(np.exp(-(u**2) / 2) / math.sqrt(2 * math.pi))


@cache
def _table() -> tuple[Array, Array, Array, Array]:
    points = np.arange(TABLE_RANGE[0] * TABLE_STEPS, TABLE_RANGE[1] * TABLE_STEPS + 1) / TABLE_STEPS
    cdf = np.array([math.erfc(-u / math.sqrt(2)) / 2 for u in points.tolist()])
    mills = normal_pdf(points) / cdf
    return points, np.log(cdf), mills, mills * (mills + points)


def level_sd(levels: Array, count: float) -> Array:
    """How well n values fix the level u of a quantile: sqrt(u (1 - u) / n), kept above 0."""
    return np.asarray(np.sqrt((levels * (1 - levels) + 1 / count) / (count + 2)))
