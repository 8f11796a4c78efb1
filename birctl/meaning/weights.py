"""A row that holds sampling weights, or that otherwise replicates nothing."""

import re
from collections.abc import Collection

import numpy as np

from birctl.base.advice import Advice
from birctl.base.arrays import Array
from birctl.base.journal import Journal
from birctl.core.prepare.prepared import Prepared
from birctl.core.prepare.scores import pair_sums, winsorised_standard
from birctl.core.stats.conventions import MOST_PAIRED_ROWS, SURE
from birctl.core.stats.rowwise import ratio

# Names that only a survey's weights have, as NHANES's WTDRD1 and Stata's pweight.
_OF_SURVEYS = re.compile(
    r"(sampl(e|ing)|survey|svy|samp|design|final|person|household|hh|p|ps|d)"
    r"[ _.]?(weight|wg?t|wght)s?\d*"
    r"|wt(dr|mec|int|saf?)\w+|wt(ssall|ss|fa)|perwt|hhwt|(weight|wt)[ _.](sampl\w+|survey|final)"
)
# Names that a body's weight has too, and that count only where every row is to measure the same.
_OF_ANY_WEIGHT = re.compile(r"w|wg?ts?|wght|weights?")
_MENTIONS_WEIGHT = re.compile(r"w\d|wg?t|weigh")
# A replicate correlates with some other at least this share as well as the closest two do.
LEAST_AGREEMENT = 0.3


def warn_of_weights(
    prepared: Prepared, confirmed: Collection[str], replicates: bool, journal: Journal
) -> None:
    """`confirmed` labels were named by an option, and so are meant."""
    origin, labels = prepared.matrix.origin, prepared.matrix.row_labels
    if not 1 < len(labels) <= MOST_PAIRED_ROWS:
        return
    titles = [label.rpartition("/")[2] for label in labels] if origin.criteria[1:] else labels
    names = [title.strip().lower() for title in titles]
    is_named = np.array([bool(_OF_SURVEYS.fullmatch(name)) for name in names])
    stands_apart = np.zeros(len(labels), bool)
    if replicates:
        plain = np.array([bool(_OF_ANY_WEIGHT.fullmatch(name)) for name in names])
        others = [name for name, is_plain in zip(names, plain, strict=True) if not is_plain]
        is_named |= plain & (not any(map(_MENTIONS_WEIGHT.search, others)))
        stands_apart = _agrees_with_none(prepared)
    found = (is_named & (prepared.margins.row_min >= 0) & ~is_named.all()) | stands_apart
    for at in [at for at in np.flatnonzero(found) if titles[at] not in confirmed][:1]:
        cause = "looks like sampling weights" if is_named[at] else "agrees with no other replicate"
        journal.warn(
            "sample-weight",
            Advice(
                f"{titles[at]!r} {cause}, but counts as a measurement; if it holds such weights,",
                ["--sample-weight", titles[at]],
                ", and if not, leave it out or name it with --values",
            ),
        )


def _agrees_with_none(prepared: Prepared) -> Array:
    standard = winsorised_standard(prepared.own, prepared.sample)
    shared, sums, squares, products = pair_sums(standard)
    variances = np.maximum(squares - ratio(sums**2, shared), 0)
    covariances = products - ratio(sums * sums.T, shared)
    correlations = ratio(covariances, np.sqrt(variances * variances.T))
    errors = SURE / 2 * ratio(1.0, np.sqrt(np.maximum(shared - 3, 0)), 1)
    is_other = ~np.eye(len(shared), dtype=bool) & (shared > 3)
    at_most = np.where(is_other, correlations + errors, -1).max(axis=1)
    closest = np.where(is_other, correlations - errors, 0).max()
    return np.asarray(is_other.any(axis=1) & (closest > 0) & (at_most < LEAST_AGREEMENT * closest))
