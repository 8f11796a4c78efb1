"""A number that stands for a missing value, as -999, -1 or 0 do."""

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Journal
from birctl.base.text import in_full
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


def warn_of_missing_code(prepared: Prepared, stated: Bounds, journal: Journal) -> list[float]:
    """Returns the values that it warned of. A stated bound at a value confirms it."""
    sample = prepared.rows.values[prepared.own.scale > 0]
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
                f"the value {text} recurs far from all others; if it marks a missing cell, give "
                f"--na-values={text}, and if it is a true value, --bounds{ends}"
            )
    if not found and not (stated.lower == 0).any() and has_dropouts(prepared):
        found.append(0)
        journal.warn(
            "zeros fall on high and low items alike; if they mark missing cells, give "
            "--na-values=0, and if they are true values, --bounds=0:"
        )
    return found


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
            "the table has no gap, so --keep-observed changes nothing; if a value such as 0 marks "
            "a missing cell give --na-values, and to remove the noise leave out --keep-observed"
        )
