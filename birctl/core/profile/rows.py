"""The profile of the rows, which is decided once, from their values and the user's statements."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.estimator import Given
from birctl.core.prepare.prepared import Prepared
from birctl.core.prepare.scaling import UNLIKE_SCALE
from birctl.core.prepare.transforms import LOG, LOGIT, LOGIT_OFFSET, Transform
from birctl.core.profile.piles import find_piles
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.conventions import MOST_LINES
from birctl.core.stats.rowwise import ratio

CONTINUOUS, RATING, BINARY = range(3)
# Values that differ by less than this share of a row's spread count as equal, so that a rounding
# error such as -1e-9 for 0 changes neither a row's kind nor its ends.
NEGLIGIBLE = 1e-6
# In row sds: an end at 0, 1 or 100 is gone once a row's values pass it by this much in all. One
# slip of the pen then leaves it standing, and one item that truly lies past it does not.
MOST_PASSED = 0.25
# A row with fewer distinct values holds ratings. It takes twice as many cells to show that, so the
# shorter rows are judged together.
FEW_LEVELS = 12
# A table holds percentages, or shares, if this share of its rows could, and a value is past
# halfway.
PERCENT_SHARE = 0.75
# Rows whose largest values are within this factor of each other are taken to be in one unit.
SIZE_FACTOR = 3
# So are rows at any levels, if this share of them are alike in spread and none has a spread this
# many times the typical one.
ALIKE_SHARE, WIDEST_SPREAD = 0.9, 10


class Profile(NamedTuple):
    """One entry for each row, in the data's units."""

    kinds: Array  # CONTINUOUS, RATING or BINARY
    steps: Array  # between the levels of a rating, and 0 for a continuous row
    repeats: Array  # a few inner values make up much of it, as in ratings or neutral marks
    pile_values: Array  # rows x 2: what a floor and a ceiling report, or NaN where there is none
    pile_thresholds: Array  # rows x 2: past which they report it
    lower: Array  # estimates stay between these two
    upper: Array
    floored: Array  # the lower end is zero only because hardly any value is negative
    capped: Array  # the upper end is `top` only because the table looks like percentages or shares
    never_negative: Array
    has_zero: Array
    least_positive: Array
    top: Array  # 1 for shares and 100 for percentages, which a logit needs
    under_top: Array  # hardly any value lies above `top`
    in_one_unit: Array  # the same for all rows: whether their values may be averaged as they are

    def at(self, rows: Array) -> Profile:
        """The profile of some of the rows."""
        return Profile(*(part[rows] for part in self))

    def transform(self, kinds: Array) -> Transform:
        """Each row on the scale in `kinds`. Under a log, zero counts as half the least value."""
        offset = np.where(kinds == LOG, self.has_zero * self.least_positive / 2, 0)
        return Transform(kinds, np.where(kinds == LOGIT, LOGIT_OFFSET * self.top, offset), self.top)


def profile_of(given: Given) -> Profile:
    """Costs a few sorts of the bounded sample of each row, and no pass over the cells."""
    prepared, settings = given.prepared, given.settings
    seen, (values, ends) = prepared.margins.row_counts > 0, rounded_sample(prepared)
    under_zero = _slack(prepared, -values, -ends.lower)
    over_one = _slack(prepared, values - 1, ends.upper - 1)
    are_shares = _throughout(over_one, prepared) & (np.mean(over_one[seen] < np.inf) > 0.5)
    top = np.where(are_shares, 1.0, 100.0)
    over_top = _slack(prepared, values - top[:, None], ends.upper - top)
    # From here on, the few values that lie a little past 0 or the top count as lying on it.
    inside = np.where(under_zero < np.inf, 0, -np.inf), np.where(over_top < np.inf, top, np.inf)
    values, exact = (np.clip(part.T, *inside).T for part in (values, prepared.rows.values))
    low, high = np.clip(ends, *inside)
    counts = prepared.margins.row_counts
    # A row that saw one band of the order shows only a part of its scale, unless that is 0 and 1.
    in_band = (counts < np.count_nonzero(prepared.margins.col_counts)) & ~((low >= 0) & (high <= 1))
    in_band &= prepared.design_axis is not None
    kinds, steps = _kinds_and_steps(values, low, high, prepared.pooled & seen, in_band)
    banded_ratings = in_band & (kinds == RATING)
    piles = find_piles(values, exact, Bounds(low, high), steps, kinds == BINARY, banded_ratings)
    # Values that only stray a little past an end join a pile there, but make none.
    unseen_ends = [end for end in (0, 1, 100) if end not in prepared.rows.values]
    piles[:, np.isin(piles[0], unseen_ends)] = np.nan
    # A lifted floor is none, and past a detection limit values are missing instead of piled.
    piles[:, given.lifted[0] | (settings.missing == "low"), 0] = np.nan
    piles[:, :, 1] = np.nan if settings.missing == "high" else piles[:, :, 1]
    may_be_negative = given.lifted[0] | (np.isfinite(given.bounds.lower) & (given.bounds.lower < 0))
    never_negative = _throughout(under_zero, prepared) & ~may_be_negative
    may_pass = given.lifted[1] | (np.isfinite(given.bounds.upper) & (given.bounds.upper > top))
    under_top = _throughout(over_top, prepared) & ~may_pass
    lowest, minus_highest = _rating_ends(kinds, steps, low, high, given)
    floor, ceiling = np.fmax(piles[0, :, 0], lowest), np.fmin(piles[0, :, 1], -minus_highest)
    lower, upper = given.bounds
    floored = np.isinf(lower) & ~given.lifted[0] & (upper > 0) & (under_zero.max() < np.inf)
    capped = never_negative & under_top & (settings.missing != "high")
    capped &= np.isinf(upper) & (lower < top)
    for alike in capped & (top == 1), capped & (top > 1):
        is_near = (high[alike] > top[alike] / 2).any()
        capped[alike] = is_near and alike[seen].mean() >= PERCENT_SHARE
    sds = prepared.own.scale
    lower = np.where(floored, 0 - sds * under_zero[floored].max(initial=0), lower)
    upper = np.where(capped, top + sds * over_top[capped].max(initial=0), upper)
    lower = np.minimum(np.fmax(lower, floor), upper)
    upper = np.maximum(np.fmin(upper, ceiling), lower)
    least = np.fmin(np.min(values, axis=1, where=values > 0, initial=np.inf), high)
    least = np.where(low > 0, prepared.margins.row_min, np.where(least > 0, least, np.inf))
    least = np.where(np.isinf(least) | settings.replicates, min(least.min(), 1e300), least)
    return Profile(
        kinds,
        steps,
        (kinds != CONTINUOUS) | _repeats(values, low, high),
        piles[0],
        piles[1],
        lower=lower,
        upper=upper,
        floored=floored & np.isnan(floor),
        capped=capped & np.isnan(ceiling),
        never_negative=never_negative,
        has_zero=np.full(len(low), (low <= 0).any()) if settings.replicates else low <= 0,
        least_positive=least,
        top=top,
        under_top=under_top,
        in_one_unit=np.full(len(low), in_one_unit(prepared)),
    )


def in_one_unit(prepared: Prepared) -> bool:
    """Whether the rows' values may be averaged as they are."""
    margins, varies = prepared.margins, prepared.own.scale > 0
    if prepared.pooled[margins.row_counts > 0].all() or alike_in_size(margins.ranges):
        return True
    # A short row's sd is often far off, so each has the benefit of two standard errors.
    logs = np.log(prepared.own.scale[varies] / np.median(prepared.own.scale[varies]))
    slack = 2 / np.sqrt(2 * np.maximum(prepared.rows.counts[varies] - 1, 0.5))
    alike = np.abs(logs) - slack < np.log(UNLIKE_SCALE)
    return bool(alike.mean() >= ALIKE_SHARE and (logs - slack).max() < np.log(WIDEST_SPREAD))


def alike_in_size(seen: Bounds) -> bool:
    """`seen` is each row's range, or NaN."""
    sizes = np.maximum(np.abs(seen.lower), np.abs(seen.upper))
    sizes = sizes[sizes > 0]
    return bool(sizes.max(initial=0) <= SIZE_FACTOR * sizes.min(initial=np.inf))


def rounded_sample(prepared: Prepared) -> tuple[Array, Bounds]:
    """Each row's sorted sample and its range, with negligible differences rounded away."""
    resolution = _resolution(prepared)
    ends = Bounds(*(_rounded(end, resolution) for end in prepared.margins.ranges))
    return _rounded(prepared.rows.values, resolution[:, None]), ends


def _slack(prepared: Prepared, excess: Array, most: Array) -> Array:
    """In row sds, how far an implied end gives way to the values that pass it by this `excess`:

        x / (1 - x / MOST_PASSED),   where x is the sum of the row's excesses.

    So the end fades away as more cells pass it, or pass it further. It is infinite once it is gone.
    """
    per_sampled = ratio(prepared.margins.row_counts, prepared.rows.counts)
    total = np.fmax(np.sum(excess, axis=1, where=excess > 0) * per_sampled, most)
    x = np.where(total > 0, ratio(total, prepared.own.scale, np.inf), 0)
    return ratio(x, 1 - x / MOST_PASSED, np.inf)


def _resolution(prepared: Prepared) -> Array:
    """For each row, the power of ten below which differences are negligible."""
    sizes = np.sort(np.abs(prepared.rows.values), axis=1)
    zeros, counts = np.count_nonzero(sizes == 0, axis=1), prepared.rows.counts
    at = np.clip((zeros + counts) // 2, 0, np.maximum(counts - 1, 0))
    middle = sizes[np.arange(len(sizes)), at]
    # Intensities span many orders of magnitude, so their sd alone would be far too coarse.
    spread = np.fmin(np.where(prepared.own.scale > 0, prepared.own.scale, np.nan), middle)
    return np.asarray(10 ** np.floor(np.log10(NEGLIGIBLE * np.where(spread > 1e-290, spread, 1))))


def _rounded(values: Array, resolution: Array) -> Array:
    """Dividing by the inverse, a whole number, leaves 0.3 and 100 exactly as they were."""
    inverse = np.where(resolution < 1, np.round(1 / resolution), 1 / resolution)
    with np.errstate(over="ignore"):  # a gross outlier, which is then kept as it is
        rounded = np.round(values * inverse) / inverse
    return np.where(np.isinf(rounded), values, rounded)


def _kinds_and_steps(
    values: Array, low: Array, high: Array, pooled: Array, in_band: Array
) -> tuple[Array, Array]:
    """`values` are each row's sample, sorted and padded with NaN."""
    gaps, counts = np.diff(values, axis=1), np.count_nonzero(~np.isnan(values), axis=1)
    levels = 1 + np.count_nonzero(gaps > 0, axis=1)
    steps = np.min(gaps, axis=1, where=gaps > 0, initial=np.inf)
    is_short = ((counts < 2 * FEW_LEVELS) | in_band | (levels == 1)) & (levels < FEW_LEVELS)
    together = values[is_short & (counts > 0)][:MOST_LINES]
    common = np.unique(together[~np.isnan(together)])
    if 1 < len(common) < min(FEW_LEVELS, counts[is_short].sum() / 2):
        levels = np.where(is_short, len(common), levels)
        steps = np.where(is_short, np.diff(common).min(), steps)
    else:
        # Beside rows of another kind, a short row holds ratings if most of its values repeat.
        levels = np.where(is_short & (2 * levels >= counts), FEW_LEVELS, levels)
    # The sample may have missed a rare value at an end, which a row of two values cannot have.
    has_more = (values[:, 0] > low) | (np.fmax.reduce(values, axis=1) < high)
    is_rating = (levels < FEW_LEVELS) & np.isfinite(steps)
    if 2 * np.count_nonzero(is_rating & pooled) > pooled.sum():
        # A rater who happened to use more of the common scale still gave ratings.
        is_rating |= pooled & np.isclose(steps, np.median(steps[is_rating & pooled]))
    is_binary = (levels == 2) & ~has_more & (~in_band | (len(common) == 2))
    kinds = np.where(is_rating, np.where(is_binary, BINARY, RATING), CONTINUOUS)
    return kinds, np.where(is_rating, steps, 0)


def _rating_ends(kinds: Array, steps: Array, low: Array, high: Array, given: Given) -> Array:
    """2 x rows: the lowest mark, and minus the highest, of all ratings in steps of the same size.

    They are NaN for other rows, and at an end that the user has stated or that a limit hides.
    """
    sizes, which = np.unique(steps, return_inverse=True)
    ends = np.full((2, len(sizes)), np.inf)
    for end, values in zip(ends, (low, -high), strict=True):
        np.fmin.at(end, which, values)
    hidden = np.array([[given.settings.missing == side] for side in ("low", "high")])
    is_open = (kinds == RATING) & ~given.lifted & np.isinf(given.bounds) & ~hidden
    return np.where(is_open & np.isfinite(ends[:, which]), ends[:, which], np.nan)


def _repeats(values: Array, low: Array, high: Array) -> Array:
    """Whether two of a row's values are the same inner one as often as among a few levels."""
    inner = (values > low[:, None]) & (values < high[:, None])
    ties = (np.diff(values, axis=1) == 0) & inner[:, 1:]
    # The k-th repeat of a value makes k pairs with the equal values before it.
    repeats = np.cumsum(ties, axis=1)
    pairs = np.sum(repeats - np.maximum.accumulate(repeats * ~ties, axis=1), axis=1)
    counts = np.count_nonzero(~np.isnan(values), axis=1)
    return np.asarray(FEW_LEVELS * pairs > counts * (counts - 1) / 2)


def _throughout(slack: Array, prepared: Prepared) -> Array:
    """The rows that keep an end. Rows in one unit are of one kind, so all keep it or none."""
    holds = slack < np.inf
    return np.asarray(holds & (~prepared.pooled | holds[prepared.pooled].all()))
