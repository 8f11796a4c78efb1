"""Many small Bayesian regressions at once, one per row, and their noise variances."""

import numpy as np

from birctl.base.arrays import Array
from birctl.core.stats.conventions import JITTER
from birctl.core.stats.inverses import inverses

# In standard units: below this, rounding in the sums would outweigh the noise.
VARIANCE_FLOOR = 1e-8
# Rows' log variances are taken to differ by at least this variance: their sds by 0.5%.
LEAST_BETWEEN = 1e-4
# However alike the other rows are, shrinking moves a row by at most this many standard errors.
MOST_SHRINKAGE = 2.5


def gaussian_posterior(
    gram: Array, target: Array, mean: Array, covariance: Array
) -> tuple[Array, Array]:
    """Coefficients and their covariance, from normal equations under a shared Gaussian prior."""
    precision = np.linalg.inv(covariance)
    posterior = inverses(gram + precision)
    gradient = target - gram @ mean
    return mean + np.einsum("iab,ib->ia", posterior, gradient), posterior


def least_on_simplex(gram: Array) -> Array:
    """The w >= 0 with the sum 1 that minimises w' G w, by Murty's principal pivoting.

    It is in proportion to the v >= 0 with G v >= 1, and (G v)_k = 1 wherever v_k > 0.
    """
    size = len(gram)
    gram, free = gram / np.trace(gram) + JITTER * np.eye(size), np.ones(size, bool)
    for _ in range(2**size):
        v = np.zeros(size)
        v[free] = np.linalg.solve(gram[np.ix_(free, free)], np.ones(free.sum()))
        if not (wrong := np.where(free, v, gram @ v - 1) < 0).any():
            break
        free[wrong.argmax()] ^= True
    return np.asarray(v.clip(0) / v.clip(0).sum())


def shrunk_variances(raw: Array, counts: Array) -> Array:
    """Empirical Bayes on log variances, each of which has sampling variance 2 / count.

    Each moves toward their mean by sampling / (sampling + variance between rows). A row with no
    cells gets the median.
    """
    seen = counts > 0
    raw, weight = np.maximum(raw[seen], VARIANCE_FLOOR), counts[seen]
    logs, sampling = np.log(raw), 2 / weight
    shares = weight / weight.sum()
    centre = logs @ shares
    between = max(((logs - centre) ** 2 - sampling) @ shares, LEAST_BETWEEN)
    limit = MOST_SHRINKAGE * np.sqrt(sampling)
    pull = (logs - centre) * sampling / (between + sampling)
    shrunk = np.exp(logs - np.clip(pull, -limit, limit))
    shrunk *= raw / shrunk @ shares
    if len(shrunk) == len(counts):
        return np.asarray(shrunk)
    variances = np.full(len(counts), np.median(shrunk))
    variances[seen] = shrunk
    return variances
