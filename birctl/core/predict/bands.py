"""Pointwise bands for each row's quantiles and CDF."""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.likelihoods.exact import MeasuredExactly
from birctl.core.model.posterior import Posterior
from birctl.core.stats.densities import Distributions
from birctl.core.stats.normal import central_z, level_sd
from birctl.core.stats.rowwise import interpolate_rows

# A CDF's band is that of the quantiles at these levels, turned on its side.
LEVELS = (1 - np.cos(np.linspace(0, np.pi, 101))) / 2
# With few rows, about this share of a curve's variance is the chance in which columns were drawn.
# The first term of the band counts that already.
COUNTED_SHARE = 0.5


def quantile_band(posterior: Posterior, own: Distributions, levels: Array, level: float) -> Array:
    """2 x rows x levels: Q(u) +- sqrt((Q(u +- z sd_u) - Q(u))^2 + z^2 Var[g(u)]).

    The first term is the chance in which columns were drawn, and the second the curve's variance.
    Where items have the reliability r, n of them fix a spread only as well as r^2 n exact values.
    """
    units, z, rows = posterior.units, central_z(level), np.s_[:, None]
    values, scale = units.transform.forward(own.z, rows), units.scaling.scale[rows]
    below, variances = posterior.knot_levels, posterior.curve_variances
    columns = float(posterior.columns)
    if posterior.model.has(MeasuredExactly):
        columns, variances = columns * posterior.reliability**2, variances * (1 - COUNTED_SHARE)
    along = np.where(scale < 0, 1 - levels, levels)
    doubt = z * np.abs(scale) * np.sqrt(interpolate_rows(below, variances, along))
    middle, ends = interpolate_rows(own.cdf, values, levels), []
    for side in -1, 1:
        moved = np.clip(levels + side * z * level_sd(levels, columns), 0, 1)
        reach = np.hypot(interpolate_rows(own.cdf, values, moved) - middle, doubt)
        ends.append(units.transform.inverse(middle + side * reach, rows))
    return np.asarray(np.clip(ends, units.bounds.lower[rows], units.bounds.upper[rows]))


def cdf_band(ends: Array, at: Distributions) -> Array:
    """2 x rows x points, on the grid of `at`, from the `ends` of the quantiles' band at LEVELS."""
    low, high = ends
    low = np.minimum.accumulate(low[:, ::-1], axis=1)[:, ::-1]
    high = np.maximum.accumulate(high, axis=1)
    lower, upper = (interpolate_rows(end, LEVELS, at.z) for end in (high, low))
    return np.array([np.minimum(lower, at.cdf), np.maximum(upper, at.cdf)])
