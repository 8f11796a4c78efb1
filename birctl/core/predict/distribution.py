"""Each row's noise-free distribution: the share of positions at which its curve is at most z."""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.base.parallel import ordered_map, slices
from birctl.core.model.axis import hat_functions
from birctl.core.model.likelihoods.exact import MeasuredExactly
from birctl.core.model.likelihoods.piled import Piled
from birctl.core.model.posterior import Posterior
from birctl.core.predict.smoothing import smoothed, steadied
from birctl.core.prepare.units import Units
from birctl.core.stats.conventions import ENTRIES_AT_ONCE
from birctl.core.stats.densities import Distributions, with_density
from birctl.core.stats.rowwise import interpolate_rows

GRID_POINTS = 200
# Each interval of the curve gives this many bumps, which overlap enough to look smooth.
PARTS_PER_INTERVAL = 4
# The half-width of a point mass, in the row's scale, which for a constant row is a share of it.
POINT_HALF_WIDTH, CONSTANT_ROW_SCALE = 2e-3, 1e-3
# The share of an even grid in a row's own, which keeps points apart where many bumps coincide.
EVEN_SHARE = 0.02
# Half the support of a bump, in about its standard deviations.
KERNEL_HALF_WIDTH = np.sqrt(5)
# The same for a triangle exactly, with which a row's own signal is added to its distribution.
TRIANGLE = np.sqrt(6)


@frozen
class Smoothing:
    """Each bump is widened by `blur` noise sds."""

    blur: float
    of_means: bool  # the noise-free value is a mean in the data's units, not on the fit's scale

    def steps(self, u: Array) -> Array:
        """4 times a bump's CDF less 2, for u in [-1, 1]. Triangles add up without ripples."""
        return np.asarray((4 - 2 * np.abs(u)) * u)

    def without_false_peaks(self, z: Array, cdf: Array, columns: int) -> Array:
        """See `smoothing.py`."""
        return smoothed(z, cdf, columns)


def distributions(posterior: Posterior, smoothing: Smoothing, threads: int) -> Distributions:
    """Stretches of the curve become smooth bumps, as wide as the curve is uncertain there.

    That keeps the density finite where a curve is flat.
    """
    values = posterior.means if smoothing.of_means else posterior.responses
    axis = posterior.model.curves.axis
    size = len(axis.knots)
    edges = np.linspace(0, size - 1, PARTS_PER_INTERVAL * (size - 1) + 1)
    below = np.append(0, np.cumsum(posterior.mass))
    below = np.interp(edges * axis.steps, np.arange(len(below)), below)
    hats, mass = hat_functions(edges, size), np.diff(below) / 4

    def of_rows(rows: slice) -> Distributions:
        centres, half_width = _bumps(posterior, values, smoothing.blur, hats, rows)
        z = _own_grid(centres, half_width)
        u = z[:, :, None] - centres[:, None, :]
        u /= half_width[:, None, :]
        cdf = np.clip(0.5 + smoothing.steps(np.clip(u, -1, 1, out=u)) @ mass, 0, 1)
        cdf[:, 0], cdf[:, -1] = 0, 1
        if posterior.model.has(MeasuredExactly) and not posterior.model.has(Piled):
            cdf = steadied(z, cdf, posterior.columns)
        cdf = smoothing.without_false_peaks(z, cdf, posterior.columns)
        z = _apart(posterior.units.transform.inverse(z, np.s_[rows, None]))
        return with_density(z, np.maximum.accumulate(cdf, axis=1))

    result = np.empty((3, len(values), GRID_POINTS))
    chunks = slices(len(values), ENTRIES_AT_ONCE // (GRID_POINTS * len(edges)))
    for rows, part in zip(chunks, ordered_map(of_rows, chunks, threads), strict=True):
        result[:, rows] = part
    return Distributions(*result)


def _bumps(
    posterior: Posterior, values: Array, blur: float, hats: Array, rows: slice
) -> tuple[Array, Array]:
    """Their centres and half-widths on the transformed scale, inside the bounds."""
    location, scale = posterior.scaling.location[rows, None], posterior.scaling.scale[rows, None]
    lower, upper = (end[rows, None] for end in _transformed_bounds(posterior.units))
    edges = np.clip(location + scale * (values[rows] @ hats.T), lower, upper)
    centres = (edges[:, 1:] + edges[:, :-1]) / 2
    blurred = blur**2 * posterior.model.noise.variances[rows, None]
    own = posterior.own_variances[rows, None] * (TRIANGLE / KERNEL_HALF_WIDTH) ** 2
    variances = posterior.model.curves.variances[rows] + blurred + own
    sd = np.abs(scale) * np.sqrt(variances @ (hats[1:] + hats[:-1]).T / 2)
    half_width = np.maximum(KERNEL_HALF_WIDTH * sd, np.abs(np.diff(edges)))
    half_width = np.minimum(half_width, np.minimum(centres - lower, upper - centres))
    # A point mass, on a bound or of a constant row, still needs a width.
    of_constant = CONSTANT_ROW_SCALE * np.where(location != 0, np.abs(location), 1)
    size = np.where(scale != 0, np.abs(scale), of_constant)
    least = np.maximum(POINT_HALF_WIDTH * size, 2 * GRID_POINTS * np.spacing(np.abs(centres)))
    half_width = np.minimum(np.maximum(half_width, least), (upper - lower) / 2)
    return np.clip(centres, lower + half_width, upper - half_width), half_width


def _own_grid(centres: Array, half_width: Array) -> Array:
    """Points across the whole support, closer together where the bumps lie."""
    ends = np.sort(np.hstack([centres - half_width, centres, centres + half_width]), axis=1)
    across = (ends - ends[:, :1]) / (ends[:, -1:] - ends[:, :1])
    along = across + np.linspace(0, 1, ends.shape[1])
    z = interpolate_rows(along / 2, ends, np.linspace(0, 1, GRID_POINTS))
    even = np.linspace(ends[:, 0], ends[:, -1], GRID_POINTS, axis=1)
    return np.asarray(z + EVEN_SHARE * (even - z))


def _transformed_bounds(units: Units) -> list[Array]:
    return [units.transform.forward(end, slice(None)) for end in units.bounds]


def _apart(z: Array) -> Array:
    """At least two floats from each other."""
    apart = 2 * np.spacing(np.abs(z).max(axis=1, keepdims=True)) * np.arange(GRID_POINTS)
    return np.asarray(np.maximum.accumulate(z - apart, axis=1) + apart)
