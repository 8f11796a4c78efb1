"""Small numerical steps that work on many rows at once."""

import numpy as np

from birctl.base.arrays import Array
from birctl.core.stats.conventions import EM_STEPS

# From this many points in a row, a call to np.interp per row beats a search of all rows at once.
LONG_ROW = 64


def isotonic_rows(values: Array, weights: Array | None = None) -> Array:
    """The weighted least-squares non-decreasing fit of each row.

    Adjacent violators are pooled in all rows at once; SciPy's routine takes one row a call.
    """
    result = values.astype(float)
    broken = np.flatnonzero((values[:, 1:] < values[:, :-1]).any(axis=1))
    if not len(broken):
        return result
    width = values.shape[1]
    means = result[broken].ravel()
    mass = np.ones(len(means)) if weights is None else weights[broken].ravel()
    starts = np.arange(len(means))
    opens_row = starts % width == 0
    while len(violators := np.flatnonzero((means[1:] < means[:-1]) & ~opens_row[1:])):
        separate = np.ones(len(means), bool)
        separate[violators + 1] = False
        kept = np.flatnonzero(separate)
        total, mass = np.add.reduceat(means * mass, kept), np.add.reduceat(mass, kept)
        means, starts, opens_row = total / mass, starts[kept], opens_row[kept]
    sizes = np.diff(starts, append=len(broken) * width)
    result[broken] = np.repeat(means, sizes).reshape(-1, width)
    return result


def count_below(table: Array, rows: Array, x: Array) -> Array:
    """For each x, how many entries of the sorted `table[rows]` are smaller. Broadcasts."""
    width = table.shape[1]
    flat, first = table.ravel(), rows * np.int64(width)
    count = np.zeros(np.broadcast_shapes(rows.shape, x.shape), np.int64)
    for power in reversed(range(width.bit_length())):
        probe = np.minimum(count + (1 << power), width)
        count = np.where(flat[first + probe - 1] < x, probe, count)
    return count


def interpolate(xs: Array, ys: Array, rows: Array, x: Array) -> Array:
    """`np.interp(x, xs[row], ys[row])` for many rows. At a tie in `xs`, the first point counts."""
    right = np.clip(count_below(xs, rows, x), 1, xs.shape[1] - 1) + rows * np.int64(xs.shape[1])
    x0, x1 = xs.ravel()[right - 1], xs.ravel()[right]
    y0, y1 = ys.ravel()[right - 1], ys.ravel()[right]
    share = np.where(x1 > x0, (x - x0) / np.where(x1 > x0, x1 - x0, 1), x > x1)
    return np.asarray(y0 + np.clip(share, 0, 1) * (y1 - y0))


def interpolate_rows(xs: Array, ys: Array, x: Array) -> Array:
    """`interpolate` for every row. Any of the three may be one line, which all rows then share."""
    xs, ys = np.broadcast_arrays(xs, ys)
    if x.shape[-1] < LONG_ROW:
        return interpolate(xs, ys, np.arange(len(xs))[:, None], x)
    points = np.broadcast_to(x, (len(xs), x.shape[-1]))
    result = np.empty(points.shape)
    for row in range(len(xs)):
        result[row] = np.interp(points[row], xs[row], ys[row])
    return result


def linear_bins(lines: Array, places: Array, count: int, bins: int) -> Array:
    """`count` histograms. A value is shared between the two bins around its place."""
    places = np.clip(places, 0, bins - 1)
    left = np.minimum(places.astype(np.int64), bins - 2)
    share, at = places - left, lines * np.int64(bins) + left
    totals = np.bincount(at, 1 - share, count * bins) + np.bincount(at + 1, share, count * bins)
    return totals.astype(float, copy=False).reshape(count, bins)


def mid_ranks(values: Array) -> Array:
    """The share of values below each one, ties counting half: the paper's Heaviside mean."""
    ordered = np.sort(values)
    below = np.searchsorted(ordered, values) + np.searchsorted(ordered, values, side="right")
    return below / (2 * max(1, len(values)))


def correlation(x: Array, y: Array) -> float:
    """Pearson's, and 0 where either is constant."""
    x, y = x - x.mean(), y - y.mean()
    size = np.sqrt((x @ x) * (y @ y))
    return float(x @ y / size) if size > 0 else 0.0


def ratio(top: Array | float, bottom: Array, otherwise: float = 0.0) -> Array:
    """`top / bottom` where the bottom is positive."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), otherwise)


def root_mean_square(values: Array, weights: Array) -> Array:
    """Along the last axis. Dividing first keeps the squares of very large values in range."""
    size = np.abs(values).max(axis=-1)
    return np.asarray(size * np.sqrt(ratio(values, size[..., None]) ** 2 @ weights))


def mixture_shares(evidence: Array, prior_count: float) -> Array:
    """The shares of a mixture's parts by EM, from each part's likelihood of each case."""
    shares = np.ones(len(evidence))
    for _ in range(EM_STEPS):
        shares = shares * (evidence @ (1 / (shares @ evidence))) + prior_count
        shares /= shares.sum()
    return shares
