"""Smooth each row's density to the resolution that n columns support, so it has no false peak.

The square root of a histogram of n values has the same variance, 1 / (4 n), in every bin. So one
family of Whittaker smoothers S serves all rows, and the supported peaks are those under the S that
minimises

    4 n |r - S r|^2 + PRICE trace(S),   for the root r of its histogram.

A row gets the mildest S that leaves no more peaks, since smoothing costs its CDF accuracy.
A row with no false peak, or with spikes that even the mildest S would blur, is left as it is.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from birctl.base.arrays import Array
from birctl.core.stats.rowwise import interpolate_rows, ratio

BINS = 128
# This share at each end stays as it is, since smoothing would blur a sharp edge.
TAIL = 0.005
# The smoothers halve these waves across the support: from a few bins long to one broad hump.
CUTOFFS = np.geomspace(48, 4, 12)
# Of a degree of freedom. Akaike's 2 would keep one chance bump in six.
PRICE = 11.0
# The same where the aim is the least error of the CDF. Noise makes n values worth about half as
# many.
ERROR_PRICE = 4.0
# Of the highest peak.
LEAST_PEAK = 0.03
# The most that the mildest may move a CDF, times sqrt(n). Its own largest error is about 0.9.
MOST_SHIFT = 0.3


def smoothed(z: Array, cdf: Array, columns: int) -> Array:
    """The CDFs, rows x points, at the same increasing `z`."""
    (edges, waves), rows, (basis, gains) = _waves(z, cdf), np.arange(len(z)), _smoothers()
    risks = 4 * columns * waves**2 @ ((1 - gains) ** 2).T + PRICE * gains.sum(axis=1)
    masses = ((waves[:, None] * gains).reshape(-1, BINS) @ basis.T).reshape(len(z), -1, BINS) ** 2
    peaks = _peaks(masses)
    supported = peaks[rows, risks.argmin(axis=1)]
    mildest = _cdf(edges, masses[:, 0], z, cdf)
    chosen = _cdf(edges, masses[rows, np.argmax(peaks <= supported[:, None], axis=1)], z, cdf)
    has_spikes = np.abs(mildest - cdf).max(axis=1) > MOST_SHIFT / np.sqrt(columns)
    return np.where((has_spikes | (peaks[:, 0] <= supported))[:, None], cdf, chosen)


def steadied(z: Array, cdf: Array, columns: int) -> Array:
    """For few rows, whose curves also follow the chance clumps of their own values.

    The smoothers, and none at all, are averaged with the weights exp(-risk / 2).
    """
    (edges, waves), (basis, gains) = _waves(z, cdf), _smoothers()
    gains = np.vstack([np.ones(BINS), gains])
    risks = 4 * columns * waves**2 @ ((1 - gains) ** 2).T + ERROR_PRICE * gains.sum(axis=1)
    weights = np.exp((risks.min(axis=1, keepdims=True) - risks) / 2)
    mean_gains = weights @ gains / weights.sum(axis=1, keepdims=True)
    return _cdf(edges, ((waves * mean_gains) @ basis.T) ** 2, z, cdf)


def _waves(z: Array, cdf: Array) -> tuple[Array, Array]:
    """The edges of each row's histogram, and its root in the basis of the smoothers."""
    low, high = interpolate_rows(cdf, z, np.array([TAIL, 1 - TAIL])).T
    edges = np.linspace(low, high, BINS + 1, axis=1)
    roots = np.sqrt(np.maximum(np.diff(interpolate_rows(z, cdf, edges)), 0))
    return edges, roots @ _smoothers()[0]


def _peaks(masses: Array) -> Array:
    """The number of local maxima along the last axis, apart from very low ones."""
    floored = np.maximum(masses, LEAST_PEAK * masses.max(axis=-1, keepdims=True))
    rising = np.diff(floored, prepend=floored.min(axis=-1, keepdims=True), append=0) > 0
    return np.asarray(np.sum(rising[..., :-1] & ~rising[..., 1:], axis=-1))


def _cdf(edges: Array, masses: Array, z: Array, before: Array) -> Array:
    totals = np.pad(np.cumsum(masses, axis=1), ((0, 0), (1, 0)))
    inner = interpolate_rows(edges, TAIL + (1 - 2 * TAIL) * ratio(totals, totals[:, -1:]), z)
    return np.where((before > TAIL) & (before < 1 - TAIL), inner, before)


@cache
def _smoothers() -> tuple[Array, Array]:
    """The eigenvectors of the penalty on third differences, and each smoother's gain on them."""
    _, sizes, vectors = np.linalg.svd(np.diff(np.eye(BINS), 3, axis=0))
    roughness = np.append(sizes, np.zeros(3))[::-1] ** 2
    halved = np.interp(CUTOFFS, range(BINS), roughness)
    return vectors[::-1].T, 1 / (1 + roughness / halved[:, None])
