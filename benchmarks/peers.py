"""The other imputers. Each is given the matrix's rows as its variables.

As a command: python -m benchmarks.peers NAME IN.npz OUT.npz
"""

import sys
import warnings
from functools import partial

import numpy as np

# Above this many rows a model per row takes too long, and the full copula is singular.
FEW_ROWS = 80


def knn(values):
    from sklearn.impute import KNNImputer

    return _standardised(KNNImputer(n_neighbors=8, weights="distance").fit_transform, values)


def iterative(values, **settings):
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    return _standardised(IterativeImputer(random_state=0, **settings).fit_transform, values)


def forest(values):
    from sklearn.ensemble import ExtraTreesRegressor

    return iterative(values, estimator=ExtraTreesRegressor(30, random_state=0), max_iter=4)


def copula(values):
    from gcimpute.gaussian_copula import GaussianCopula
    from gcimpute.low_rank_gaussian_copula import LowRankGaussianCopula

    model = GaussianCopula() if len(values) <= FEW_ROWS else LowRankGaussianCopula(rank=3)
    with warnings.catch_warnings(action="ignore"):
        return model.fit_transform(values.T, continuous=list(range(len(values)))).T


def hyperimpute(values):
    from hyperimpute.plugins.imputers import Imputers

    imputer = Imputers().get("hyperimpute", random_state=0)
    filled = _standardised(lambda table: np.asarray(imputer.fit_transform(table)), values)
    means = np.nanmean(values, axis=1, keepdims=True)
    if np.allclose(filled, np.where(np.isnan(values), means, values)):
        raise SystemExit("HyperImpute fell back on means, which would flatter birctl")
    return filled


def normal(values, rounds=50):
    """A multivariate normal by EM. Its covariance leans on the identity as if by one more item."""

    def filled(table):
        count, size = table.shape
        mean, covariance, table, gaps = np.zeros(size), np.eye(size), table.copy(), np.isnan(table)
        for _ in range(rounds):
            scatter = np.eye(size)
            for line, lacks in zip(table, gaps, strict=True):
                across = covariance[np.ix_(~lacks, lacks)]
                slopes = np.linalg.solve(covariance[np.ix_(~lacks, ~lacks)], across)
                line[lacks] = mean[lacks] + (line - mean)[~lacks] @ slopes
                scatter[np.ix_(lacks, lacks)] += (
                    covariance[np.ix_(lacks, lacks)] - across.T @ slopes
                )
            mean = table.mean(axis=0)
            covariance = (scatter + (table - mean).T @ (table - mean)) / (count + 1)
        return table

    return _standardised(filled, values)


def _standardised(fill, values):
    mean, sd = np.nanmean(values, 1, keepdims=True), np.nanstd(values, 1, keepdims=True)
    sd[sd == 0] = 1
    with warnings.catch_warnings(action="ignore"):
        return fill(((values - mean) / sd).T).T * sd + mean


def row_minimum(values):
    """The usual fill under a detection limit."""
    return np.where(np.isnan(values), np.nanmin(values, axis=1, keepdims=True), values)


def row_and_column(values):
    """Least squares on row + column effects: the usual fill under planned gaps."""
    rows, cols = np.isfinite(values).nonzero()
    height, width = values.shape
    design = np.hstack([np.eye(height)[rows], np.eye(width)[cols]])
    effects = np.linalg.lstsq(design, values[rows, cols])[0]
    return effects[:height, None] + effects[height:]


PEERS = {
    "KNNImputer": knn,
    "IterativeImputer": iterative,
    "forest": forest,
    "gcimpute": copula,
}
PLAIN_PEERS = {
    "row means": partial(_standardised, np.nan_to_num),
    "row + column": partial(_standardised, lambda table: row_and_column(table.T).T),
    "normal by EM": normal,
}
# By the kind of gap, the simple fill that its users would try as well.
SIMPLE_FILLS = {"band": row_and_column, "low": row_minimum}
NEED_FEW_ROWS = "IterativeImputer", "forest"

if __name__ == "__main__":
    name, source, target = sys.argv[1:]
    with np.load(source) as arrays:
        np.savez(target, A_hat=(PEERS | {"HyperImpute": hyperimpute})[name](arrays["Z"]))
