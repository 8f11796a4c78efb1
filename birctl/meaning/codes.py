"""A number that stands for a missing value, as -999, -1 or 0 do."""

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Journal
from birctl.base.text import in_full, name_where
from birctl.core.prepare.dropouts import has_dropouts
from birctl.core.prepare.prepared import Prepared
from birctl.core.stats.bounds import Bounds

# A code recurs this often, beside this many other values, or this many ratings.
LEAST_RECURRENCES, LEAST_DISTINCT, LEAST_RATINGS = 3, 10, 4
# True zeros have values near them. There are none if the least is as large as an intensity, or if
# this many lie within its own distance from zero, which chance gives one time in 250.
LEAST_INTENSITY, CROWD = 100, 8
# Of the median. Rows in several units can crowd a range that is still next to zero.
LEAST_SHARE = 0.05
# In steps between the lowest values: a negative value further below them is no part of their scale.
GAP_STEPS = 1.5
# A dense array of ratings has this share of zeros. The median of this many other values lies this
# far along their range, where that of the upper half of a Gaussian lies at 0.34.
LEAST_UNRATED, LEAST_RATED, LEAST_MEDIAN = 0.7, 50, 0.42


def warn_of_missing_code(prepared: Prepared, stated: Bounds, journal: Journal) -> list[float]:
    """Returns the values that it warned of. A stated bound at a value confirms it."""
    sample = prepared.rows.values
    is_yes_or_no = ((sample == 0) | (sample == 1) | np.isnan(sample)).all(axis=1)
    sample = sample[(prepared.own.scale > 0) & ~is_yes_or_no]
    values, counts = np.unique(sample[~np.isnan(sample)], return_counts=True)
    found = []
    for at, rest, bound in (0, values[1:], stated.lower), (-1, values[:-1], stated.upper):
        if len(rest) < LEAST_RATINGS or counts[at] < LEAST_RECURRENCES:
            continue
        code = values[at]
        if (
            _stands_apart(code, rest)
            and not (bound == code).any()
            and _is_no_setting(code, prepared)
        ):
            found.append(code)
            text = in_full(code)
            ends = f"={text}:" if at == 0 else f" :{text}"
            journal.warn(
                "missing-code",
                f"the value {text} recurs far from all others; if it marks a missing cell, give "
                f"--na-values={text}, and if it is a true value, --bounds{ends}",
            )
    if 0 not in found and not (stated.lower == 0).any() and (share := _unrated_share(prepared)):
        found.append(0)
        journal.warn(
            "missing-code",
            f"{100 * share:.0f}% of the cells are 0, and the others do not thin out as counts do; "
            "if 0 marks a missing cell, give --na-values=0, and if it is a true value, --bounds=0:",
            at_once=True,
        )
    if not found and not (stated.lower == 0).any() and has_dropouts(prepared):
        found.append(0)
        journal.warn(
            "missing-code",
            "zeros fall on high and low items alike; if they mark missing cells, give "
            "--na-values=0, and if they are true values, --bounds=0:",
        )
    return found


def _unrated_share(prepared: Prepared) -> float:
    """The share of zeros, if they look like the gaps of a dense array of ratings; else 0.

    Beside true zeros the smallest values are the most common, which pulls the median down.
    """
    values = prepared.sample.values
    rest = values[values != 0]
    if len(rest) > (1 - LEAST_UNRATED) * len(values) or len(np.unique(rest)) < LEAST_RATINGS:
        return 0.0
    least, median, high = np.quantile(rest, [0, 0.5, 0.95])
    is_central = len(rest) >= LEAST_RATED and median - least > LEAST_MEDIAN * (high - least)
    return (1 - len(rest) / len(values)) * is_central


def _is_no_setting(code: float, prepared: Prepared) -> bool:
    """A line of a few settings, such as widths of 64 and 256, is far from the others as a whole."""
    sample = prepared.sample
    at = sample.values == code
    for lines in sample.rows, sample.cols:
        if code > 0 and len(np.unique(lines[at])) == 1:
            own = sample.values[(lines == lines[at][0]) & ~at]
            others = sample.values[lines != lines[at][0]]
            if len(own) and len(others) and own.min() > others.max():
                return False
    return True


def _stands_apart(code: float, rest: Array) -> bool:
    """`rest` are the other distinct values, in order."""
    gap, is_fine = np.abs(rest - code).min(), len(rest) >= LEAST_DISTINCT
    if code < 0 <= rest[0] and code.is_integer():
        return bool(gap > GAP_STEPS * np.diff(rest[:LEAST_DISTINCT]).min())
    if code == 0 < rest[0] and is_fine:
        is_crowded = np.count_nonzero(rest <= 2 * gap) > CROWD and gap > LEAST_SHARE * np.median(
            rest
        )
        return bool(is_crowded or (gap >= LEAST_INTENSITY and (rest % gap).any()))
    return bool(is_fine and gap > np.ptp(rest))


def warn_of_no_gap(prepared: Prepared, journal: Journal) -> None:
    """For a job that fills only the gaps."""
    if prepared.margins.cells == prepared.matrix.shape[0] * prepared.matrix.shape[1]:
        journal.warn(
            "nothing-to-do",
            "the table has no gap, so --keep-observed changes nothing; if a value such as 0 marks "
            "a missing cell give --na-values, and to remove the noise leave out --keep-observed",
        )


def tell_of_long_integers(prepared: Prepared, are_handed_back: bool, journal: Journal) -> None:
    """Past 2^53 a float holds only some of the whole numbers."""
    low, high = prepared.margins.ranges
    rows = np.fmax(-low, high) >= 2**53
    if prepared.matrix.origin.has_integers and rows.any():
        cause = f"whole numbers in {name_where(prepared.matrix.row_labels, rows)} keep 16 digits"
        if are_handed_back:
            journal.warn(
                "long-integers", f"{cause}, so they change; for every digit, give --keep-table"
            )
        else:
            journal.note(cause)
