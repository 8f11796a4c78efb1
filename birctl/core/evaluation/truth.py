"""The paper's two losses and the rank error, where the truth is known."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.parallel import slices
from birctl.core.estimator import Estimator
from birctl.core.stats.conventions import KEPT_QUANTILES, ROWS_AT_ONCE
from birctl.core.stats.densities import Distributions
from birctl.core.stats.rowwise import interpolate_rows, mid_ranks
from birctl.settings import Completion


class Truth(NamedTuple):
    """What `simulate` drew, without the noise."""

    A: Array
    theta: Array
    z: Array
    cdf: Array
    t: Array
    phi: Array


def losses(estimator: Estimator, truth: Truth) -> dict[str, float]:
    """The paper's two losses, and the errors of the cells, the ranks and the noise's phi."""
    worst = total = 0.0
    for tile in estimator.completed(Completion()).map(lambda tile: tile):
        squares = (tile.fields["A_hat"] - truth.A[tile.place]) ** 2
        worst, total = max(worst, float(squares.max())), total + float(squares.sum())
    misplaced = mid_ranks(estimator.positions(None).theta) - mid_ranks(truth.theta)
    t, phi = estimator.noise().reported()
    shared = truth.t <= t[-1]
    return {
        "cdf_loss": float(cdf_losses(estimator.distributions(), truth).max()),
        "entry_loss": worst,
        "rmse": float(np.sqrt(total / truth.A.size)),
        "rank_error": float(np.sqrt(np.mean(misplaced**2))),
        "phi_loss": float(np.abs(np.interp(truth.t, t, phi) - truth.phi)[shared].max()),
    }


def cdf_losses(found: Distributions, truth: Truth) -> Array:
    """Each row's squared L2 distance between the two CDFs."""
    parts = []
    for rows in slices(len(found.z), ROWS_AT_ONCE):
        low = np.minimum(found.z[rows, 0], truth.z[rows, 0])
        high = np.maximum(found.z[rows, -1], truth.z[rows, -1])
        z = np.linspace(low, high, KEPT_QUANTILES, axis=1)
        gaps = interpolate_rows(found.z[rows], found.cdf[rows], z)
        gaps -= interpolate_rows(truth.z[rows], truth.cdf[rows], z)
        parts.append(np.mean(gaps**2, axis=1) * (high - low))
    return np.concatenate(parts)
