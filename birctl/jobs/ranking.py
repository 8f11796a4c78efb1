"""The job of `rank`."""

from __future__ import annotations

from typing import Any

import numpy as np

from birctl.core.joint.estimator import JointEstimator
from birctl.core.joint.fitted import Fitted
from birctl.core.joint.report import note_plan
from birctl.core.predict.weighted import WeightedScorer
from birctl.io.records import LabelColumn, Record
from birctl.io.result_records import pairs_record, ranking_record
from birctl.jobs.analysis import Analysis
from birctl.jobs.decisions import decisions, note_beyond, references_of
from birctl.jobs.judges import warn_of_backward_judges
from birctl.meaning.criteria import note_weights
from birctl.meaning.directions import meaning_of_first, warn_of_guess, warn_of_places
from birctl.results import Ranking
from birctl.settings.commands import Order

# The pairs of this many items are about 125,000 lines.
MOST_PAIRED = 500


def ranking(analysis: Analysis, order: Order | None = None) -> Ranking:
    order = order or Order()
    interval, labels = order.interval, analysis.matrix.col_labels
    references = references_of(order, labels)
    if analysis.settings.method == "joint":
        analysis.require_noise()
    theta, lower, upper = analysis.estimator.positions(interval)
    rank = 1 + len(theta) - np.searchsorted(np.sort(theta), theta, side="right")
    score, in_data_units = analysis.estimator.scores(theta)
    tell_of_order(analysis)
    best = worst = None
    if interval is not None:
        ends = analysis.joint.standings.rank_ranges(interval).T
        best, worst = np.clip(ends[0], 1, rank), np.clip(ends[1], rank, len(rank))
    decided: dict[str, Any] = {}
    if isinstance(analysis.estimator, JointEstimator):
        decided = decisions(
            analysis.estimator.standings, order, references, labels, analysis.journal
        )
    labelled = analysis.labelled("ranking", **order.recorded())
    labelled["meta"]["score_units"] = "data" if in_data_units else "row sds"
    return Ranking(
        theta=theta,
        rank=rank,
        count=analysis.margins.col_counts,
        lower=lower,
        upper=upper,
        score=score,
        best_rank=best,
        worst_rank=worst,
        **decided,
        **labelled,
    )


def rank_record(order: Order, analysis: Analysis) -> Record:
    return ranking_record(ranking(analysis, order), order.full)


def pairs(analysis: Analysis) -> Record:
    """For each pair of the highest items, the chance that their order is the true one."""
    top = np.argsort(-analysis.estimator.positions(None).theta, kind="stable")[:MOST_PAIRED]
    columns, back = np.unique(top, return_inverse=True)
    chances = analysis.joint.standings.chances(columns)
    first, second = np.triu_indices(len(top), 1)
    higher, lower = (LabelColumn(analysis.matrix.col_labels, top[at]) for at in (first, second))
    return pairs_record(higher, lower, chances[back[first], back[second]], analysis.meta("pairs"))


def tell_of_order(analysis: Analysis) -> None:
    """What the user must know of any result that rests on the order."""
    estimator, journal = analysis.estimator, analysis.journal
    say_what_first_means(analysis)
    if isinstance(estimator, JointEstimator):
        note_plan(estimator.ranker, journal)
        note_beyond(estimator.standings, analysis.matrix.col_labels, journal)
    if isinstance(estimator, Fitted):
        warn_of_backward_judges(analysis, estimator)
        estimator.judgement.warn_of_ranks(journal)


def say_what_first_means(analysis: Analysis) -> None:
    labels = analysis.matrix.row_labels
    is_stated = bool(analysis.directions.any())
    journal, scorer = analysis.journal, _weighted(analysis)
    if scorer:
        journal.note(meaning_of_first(labels, scorer.directions, is_stated, not analysis.saved))
        note_weights(scorer.weights, labels, analysis.criteria, journal)
        return
    signs = analysis.estimator.row_directions * (analysis.margins.row_counts > 0)
    can_turn = analysis.settings.method == "joint" and not analysis.saved
    journal.note(meaning_of_first(labels, signs, is_stated and can_turn, can_turn))
    if analysis.settings.method != "joint" and (analysis.directions < 0).any():
        journal.warn(
            "method-assumption",
            "arrows say that lower is better, but every row is taken to rise; use --method joint",
        )
    elif analysis.settings.method == "joint" and not (
        is_stated or analysis.saved or analysis.matrix.origin.is_doubted
    ):
        has_places = warn_of_places(analysis.prepared.rows, analysis.matrix.origin, journal)
        if not has_places:
            warn_of_guess(labels, signs, journal)


def _weighted(analysis: Analysis) -> WeightedScorer | None:
    estimator = analysis.estimator
    scorer = estimator.standings.scorer if isinstance(estimator, JointEstimator) else None
    return scorer if isinstance(scorer, WeightedScorer) else None
