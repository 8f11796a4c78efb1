"""Many small Bayesian regressions at once, one per row, and their noise variances."""

import numpy as np

from birctl.base.arrays import Array

VARIANCE_FLOOR = 1e-8
# However alike the other rows are, shrinking moves a row by at most this many standard errors.
MOST_SHRINKAGE = 2.5


def gaussian_posterior(
    gram: Array, target: Array, mean: Array, covariance: Array
) -> tuple[Array, Array]:
    """Coefficients and their covariance, from normal equations under a shared Gaussian prior."""
    precision = np.linalg.inv(covariance)
    spread = np.linalg.inv(gram + precision)
    pull = target - gram @ mean
    return mean + (spread @ pull[:, :, None])[:, :, 0], spread


def shrunk_variances(raw: Array, counts: Array) -> Array:
    """Pull each row's variance toward the pooled one, as far as the spread between rows allows.

    A row with no cells gets the pooled value.
    """
    seen = counts > 0
    raw, weight = np.maximum(raw[seen], VARIANCE_FLOOR), counts[seen]
    logs, variances = np.log(raw), 2 / weight
    centre = np.average(logs, weights=weight)
    between = max(np.average((logs - centre) ** 2 - variances, weights=weight), 1e-4)
    limit = MOST_SHRINKAGE * np.sqrt(variances)
    shrunk = np.exp(
        logs - np.clip((logs - centre) * variances / (between + variances), -limit, limit)
    )
    shrunk *= np.average(raw / shrunk, weights=weight)
    variances = np.full(len(counts), np.median(shrunk))
    variances[seen] = shrunk
    return variances
