"""The range over which each row's CDF is estimated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from birctl.core.prepare.prepared import Prepared
from birctl.core.prepare.scaling import BULK_LEVELS
from birctl.core.stats.bounds import Bounds

# The relative width given to a support that is a single point.
POINT_WIDTH = 1e-6


class Ranges(NamedTuple):
    """Each row's lowest and highest noise-free value."""

    limits: Bounds  # of the estimates
    support: Bounds  # of the CDF: the limits, unless they had to be given a width
    window: Bounds  # in which the values are binned


def observed_range(prepared: Prepared, shared: bool, robust: bool = False) -> Bounds:
    """Each row's, or with `shared` the whole matrix's. An empty row gets the whole matrix's.

    `robust` leaves out values far beyond the bulk, as Cauchy noise needs.
    """
    lower, upper = prepared.margins.row_min, prepared.margins.row_max
    if robust:
        low, high = prepared.rows.quantiles(BULK_LEVELS[::2]).T
        lower = np.fmax(lower, low - (high - low) / 2)
        upper = np.fmin(upper, high + (high - low) / 2)
    whole = shared | (prepared.margins.row_counts == 0)
    return Bounds(np.where(whole, lower.min(), lower), np.where(whole, upper.max(), upper))


def narrowed(observed: Bounds, stated: Bounds) -> Bounds:
    """The observed range, cut to any stated bound."""
    return Bounds(*(np.clip(end, *stated) for end in observed))


def replaced(observed: Bounds, stated: Bounds) -> Bounds:
    """The stated bounds, and the observed range where there is none."""
    ends = zip(stated, narrowed(observed, stated), strict=True)
    return Bounds(*(np.where(np.isfinite(end), end, otherwise) for end, otherwise in ends))


def ranges_for(observed: Bounds, limits: Bounds, padded: bool = False) -> Ranges:
    """A `padded` window reaches one more support's width each way."""
    lower, upper = limits
    pad = np.where(upper > lower, 0, POINT_WIDTH * np.where(lower != 0, np.abs(lower), 1))
    support = Bounds(lower - pad, upper + pad)
    pad = (support.upper - support.lower) * padded
    lower, upper = np.minimum(support, observed)[0], np.maximum(support, observed)[1]
    return Ranges(limits, support, Bounds(lower - pad, upper + pad))
