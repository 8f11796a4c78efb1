"""Choose the estimator that the settings name."""

from __future__ import annotations

import numpy as np

from birctl.base.journal import Journal
from birctl.core.estimator import Bounds, Estimator
from birctl.core.joint_method.estimator import Fitted
from birctl.core.laws import NoiseLaw
from birctl.core.prepare.prepared import Survey
from birctl.settings import Settings


def estimator_for(
    survey: Survey, law: NoiseLaw | None, bounds: Bounds, settings: Settings, journal: Journal
) -> Estimator:
    if settings.method == "joint":
        return joint_estimator(survey, law, bounds, settings, journal)
    # Imported late, since the default method has no use for it.
    from birctl.core.paper.estimator import FourierEstimator

    return FourierEstimator(survey, law, bounds, settings, journal)


def joint_estimator(
    survey: Survey, law: NoiseLaw | None, bounds: Bounds, settings: Settings, journal: Journal
) -> Fitted:
    """Where no bound is stated, a matrix with no negative value gets no negative estimate."""
    if survey.profile.row_min.min() >= 0:
        unbounded = np.isinf(bounds.lower) & (bounds.upper > 0)
        bounds = Bounds(np.where(unbounded, 0, bounds.lower), bounds.upper)
    return Fitted(survey, law, bounds, settings, journal)
