"""The range over which each row's CDF is estimated."""

from __future__ import annotations

import numpy as np

from birctl.core.estimator import Bounds
from birctl.core.prepare.prepared import Survey

ROBUST_LEVELS = np.array([0.15, 0.85])


def observed_range(survey: Survey, shared: bool, robust: bool) -> Bounds:
    """Each row's, or with `shared` the whole matrix's. An empty row gets the whole matrix's.

    `robust` leaves out values far beyond the bulk, as Cauchy noise needs.
    """
    lower, upper = survey.profile.row_min, survey.profile.row_max
    if robust:
        low, high = survey.rows.quantiles(ROBUST_LEVELS).T
        lower, upper = (
            np.fmax(lower, low - (high - low) / 2),
            np.fmin(upper, high + (high - low) / 2),
        )
    whole = shared | (survey.profile.row_counts == 0)
    return Bounds(np.where(whole, lower.min(), lower), np.where(whole, upper.max(), upper))


def support_within(observed: Bounds, stated: Bounds, as_stated: bool) -> tuple[Bounds, Bounds]:
    """The support, and the limits on estimates.

    With `as_stated`, a stated bound replaces the observed one; otherwise it can only narrow it.
    """
    lower, upper = (np.clip(end, *stated) for end in observed)
    if as_stated:
        lower = np.where(np.isfinite(stated.lower), stated.lower, lower)
        upper = np.where(np.isfinite(stated.upper), stated.upper, upper)
    pad = np.where(upper > lower, 0, 1e-6 * np.where(lower != 0, np.abs(lower), 1))
    return Bounds(lower - pad, upper + pad), Bounds(lower, upper)
