"""Gaps that come in runs along an axis whose neighbours are alike, where nobody gave --time."""

from __future__ import annotations

import numpy as np

from birctl.base.advice import Advice
from birctl.base.journal import Journal
from birctl.core.joint.fitted import Fitted
from birctl.core.predict.holdout import sample_columns
from birctl.core.predict.kriging import known_in
from birctl.core.prepare.margins import SAMPLE_CELLS
from birctl.core.stats.conventions import SURE
from birctl.core.stats.rowwise import correlation
from birctl.matrix.series import Timeline, gap_runs
from birctl.meaning.times import look_like_times

# Runs count where they are this many times as long as those of gaps at random.
LEAST_RUN = 2.5
# Neighbours would take a quarter from the squared error where residuals correlate this well.
LEAST_CORRELATION = 0.5


def tell_of_runs(fitted: Fitted, has_spread: bool, journal: Journal) -> None:
    """A warning if intervals or draws are asked for, and otherwise a note.

    The file's order is looked at only here, and decides no estimate.
    """
    matrix, margins, posterior = fitted.matrix, fitted.prepared.margins, fitted.posterior
    height, width = matrix.shape
    for axis, length in ("items", width), ("instruments", height):
        if posterior.limit or (axis != "items" and not look_like_times(matrix.row_labels)):
            return
        whole = Timeline(np.arange(length, dtype=float), axis == "items")
        columns = sample_columns(margins, whole, SAMPLE_CELLS)
        block, line = matrix.gather(columns), whole.of_columns(columns)
        runs = gap_runs(block, line)
        share = runs.sum() / (runs.sum() + len(block.values) + 1)
        if runs @ runs <= LEAST_RUN * runs.sum() * (1 + share) / (1 - share):
            continue
        keys, (_, residuals) = known_in(line, posterior, posterior.units.standardise(block))
        at = np.flatnonzero((np.diff(keys) == 1) & (keys[1:] % len(line.times) > 0))
        least = max(LEAST_CORRELATION, SURE / np.sqrt(len(at) + 1))
        if least < 1 and correlation(residuals[at], residuals[at + 1]) > least:
            cause = f"gaps come in runs, and neighbouring {axis} have like errors"
            remedy = f"; if the {axis} are in the order of time,"
            if has_spread:
                cause += ", so the intervals and draws there are probably too narrow"
                journal.warn("runs-of-gaps", Advice(cause + remedy, ["--time", axis]))
            else:
                journal.note(Advice(cause + remedy, ["--time", axis]))
            return
