"""What is known of each judge, whose rows are one for each criterion."""

from __future__ import annotations

import numpy as np

from birctl.base.advice import Advice, each_with
from birctl.base.arrays import Array
from birctl.base.text import name_some
from birctl.core.joint.fitted import Fitted
from birctl.core.stats.rowwise import ratio
from birctl.jobs.analysis import Analysis
from birctl.meaning.criteria import first_of_each, split_labels
from birctl.meaning.words import common_word, names_judge, names_test


def judge_figures(analysis: Analysis, means: Array, sigma: Array) -> dict[str, Array]:
    """For each row, those of its judge. Harshness needs the rows of a criterion to share a unit."""
    names, criteria = split_labels(analysis.matrix.row_labels, analysis.criteria)
    judges = first_of_each(names)
    counts, is_known = analysis.margins.row_counts, ~np.isnan(means)

    def mean_by(groups: Array, values: Array) -> Array:
        sums = (np.bincount(groups, x) for x in (np.where(is_known, values, 0), is_known))
        return ratio(next(sums), next(sums), np.nan)[groups]

    is_comparable = analysis.joint.ranker.in_one_unit or len(analysis.criteria) > 1
    reviews = np.zeros(len(judges), int)
    np.maximum.at(reviews, judges, counts)
    return {
        "judge": np.array(names, object),
        "harshness": mean_by(judges, mean_by(criteria + 1, means) - means)
        * (1 if is_comparable else np.nan),
        "judge_sigma": np.sqrt(mean_by(judges, sigma**2)),
        "reviews": reviews[judges],
    }


def warn_of_backward_judges(analysis: Analysis, fitted: Fitted) -> None:
    """Judges who run against the others on most of their criteria, where none was said to."""
    names, criteria = split_labels(analysis.matrix.row_labels, analysis.criteria)
    if not _are_judges(analysis, fitted, names):
        return
    signs, stated = fitted.row_directions * fitted.posterior.varies, analysis.directions != 0
    if analysis.rules:
        # Without weights, another warning names a row that runs against its stated direction.
        signs, stated = (
            np.where(fitted.fit.choice.contrary, -signs, signs),
            stated & ~fitted.fit.choice.contrary,
        )
    against = (signs * np.bincount(criteria + 1, signs)[criteria + 1] < 0) & ~stated
    judges = first_of_each(names)
    is_backward = 2 * np.bincount(judges, against) >= np.bincount(judges, signs != 0).clip(1)
    found = [names[at] for at in np.flatnonzero(is_backward)]
    if found:
        globs = [name + "/*" * (len(analysis.criteria) > 1) for name in found[:5]]
        effect = "pull the other way" if analysis.rules else "were turned over"
        cause = (
            f"{name_some(found)} marked against the other judges, as if with the scale backwards, "
            f"so those marks {effect}; correct them or leave them out, or to confirm it"
        )
        analysis.journal.warn(
            "backward-judge", Advice(cause, each_with("--lower-is-better", globs))
        )


def _are_judges(analysis: Analysis, fitted: Fitted, names: tuple[str, ...]) -> bool:
    """Benchmarks and questions may well run either way, so only marks on one scale count."""
    origin = analysis.matrix.origin
    titles = origin.titles[origin.transposed], common_word(names)
    if not (fitted.ranker.in_one_unit or len(analysis.criteria) > 1) or any(
        map(names_test, titles)
    ):
        return False
    are_marks = bool(analysis.criteria) and np.median(fitted.fit.profile.steps) >= 0.5
    return bool(are_marks or any(map(names_judge, titles)))
