"""A multivariate normal with a full covariance, fitted by EM to a table with gaps.

With the precision matrix K, a column's gaps g have, given its other cells o,

    x_g ~ N(mu_g - K_gg^-1 K_go (x_o - mu_o), K_gg^-1).

So a column with k gaps costs O(m^2 + k^3). That suits few rows, most of whose cells were seen.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.stats.conventions import JITTER
from birctl.core.stats.inverses import inverses


class Normal(NamedTuple):
    """The law of a column."""

    mean: Array
    covariance: Array

    def given(self, values: Array) -> Conditional:
        """`values` are columns x rows, with NaN for the gaps."""
        precision = np.linalg.inv(self.covariance + JITTER * np.eye(len(self.mean)))
        return Conditional(precision, list(_gap_groups(np.isnan(values), precision)))

    def stepped(self, values: Array, prior: Array, weight: float) -> Normal:
        """One round of EM, in which the covariance `prior` counts as `weight` more columns."""
        conditional, size = self.given(values), len(self.mean)
        filled = conditional.filled(values - self.mean)
        shift = filled.mean(axis=0)
        scatter = (filled - shift).T @ (filled - shift) + weight * prior
        for _, gaps, covariances in conditional.groups:
            places = gaps[:, :, None] * size + gaps[:, None]
            scatter += np.bincount(places.ravel(), covariances.ravel(), size**2).reshape(size, size)
        return Normal(self.mean + shift, scatter / (len(values) + weight))


class GapGroup(NamedTuple):
    """Columns with the same number of gaps, the rows of those gaps, and each column's K_gg^-1."""

    columns: Array
    gaps: Array
    covariances: Array


class Conditional(NamedTuple):
    """The law of the gaps of some columns."""

    precision: Array
    groups: list[GapGroup]

    def variances(self, count: int) -> Array:
        """Of each cell of these `count` columns, which is 0 for one that was seen."""
        found = np.zeros((count, len(self.precision)))
        for columns, gaps, covariances in self.groups:
            found[columns[:, None], gaps] = np.einsum("jaa->ja", covariances)
        return found

    def filled(self, centred: Array) -> Array:
        """For columns x rows with the mean 0. Whatever stands at the gaps is replaced."""
        filled = centred.copy()
        for columns, gaps, _ in self.groups:
            filled[columns[:, None], gaps] = 0
        pulls = filled @ self.precision
        for columns, gaps, covariances in self.groups:
            at = columns[:, None], gaps
            filled[at] = -np.einsum("jab,jb->ja", covariances, pulls[at])
        return filled


def _gap_groups(missing: Array, precision: Array) -> Iterator[GapGroup]:
    counts = missing.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        columns = np.flatnonzero(counts == count)
        gaps = missing[columns].nonzero()[1].reshape(len(columns), count)
        yield GapGroup(columns, gaps, inverses(precision[gaps[:, :, None], gaps[:, None]]))
