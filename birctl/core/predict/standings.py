"""From the law of the items' scores to their positions, their ranks' ranges and their pairs.

All of them follow from the one score, so none contradicts another.
"""

from __future__ import annotations

from functools import cache, cached_property

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.estimator import Positions, Rules, Scores
from birctl.core.model.likelihoods.planned import Planned
from birctl.core.model.posterior import Posterior
from birctl.core.predict.placing import Placer
from birctl.core.predict.scores import Scorer
from birctl.core.predict.weighted import WeightedScorer
from birctl.core.stats.conventions import KEPT_QUANTILES
from birctl.core.stats.normal import approximate_quantiles, central_z, level_sd, normal_cdf
from birctl.core.stats.rowwise import correlation, mid_ranks, ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix

# More items than this are pooled into as many runs of the order, which are short at either end.
MOST_RUNS = 600
# The plan of the gaps counts to the least of these powers at which the order still agrees this well
# with the order under the whole plan. It is unfair to items, but without it noisy bands fold.
PLAN_POWERS, SAME_ORDER = (0.0, 0.125, 0.25, 0.5), 0.99
# About this many scores are drawn to place a cut. The more items, the less it moves between draws.
CUT_DRAWS = 100_000


@frozen
class Ranker:
    """What a saved model holds for ranking, beside its posterior."""

    plan_power: float
    in_one_unit: bool
    quantiles: Array  # of the fitted scores, or empty until all the columns have been scored
    rules: Rules | None = None

    @classmethod
    def fitted(
        cls, posterior: Posterior, sample: Block, in_one_unit: bool, rules: Rules | None
    ) -> Ranker:
        """`sample` is in standard units."""
        if rules:
            rules = WeightedScorer(Placer.of(posterior, 0), in_one_unit, rules).calibrated(sample)

        @cache
        def scores(power: float) -> Array:
            scorer = cls(power, in_one_unit, np.empty(0), rules).scorer(posterior)
            found = scorer.of_standard(sample)[:, 0]
            return np.asarray(found[~np.isnan(found)])

        def is_enough(power: float) -> bool:
            return correlation(mid_ranks(scores(power)), mid_ranks(scores(1.0))) > SAME_ORDER

        power = next(filter(is_enough, PLAN_POWERS), 1.0) if posterior.model.has(Planned) else 0.0
        return cls(power, in_one_unit, np.empty(0), rules)

    def scorer(self, posterior: Posterior) -> Scorer:
        """By the owner's rules, if there are any."""
        parts = Placer.of(posterior, self.plan_power), self.in_one_unit
        return WeightedScorer(*parts, self.rules) if self.rules else Scorer(*parts)

    def standings(self, posterior: Posterior, matrix: PartialMatrix) -> Standings:
        """Of the columns of `matrix`."""
        return Standings(self.scorer(posterior), self.quantiles, matrix)


class Standings:
    """Each item's true score is Gaussian, and independent of the others'; see `scores.py`."""

    def __init__(self, scorer: Scorer, quantiles: Array, matrix: PartialMatrix) -> None:
        """`quantiles` are of the fitted items' scores. An empty column stands in the middle."""
        means, self.sds, self.own_sds = matrix.per_column(scorer).T
        if not len(quantiles):
            # Those of a sample would put its chance, which may be far larger, into every theta.
            count = min(len(known := means[~np.isnan(means)]), KEPT_QUANTILES)
            quantiles = np.quantile(known, (np.arange(count) + 0.5) / count, method="hazen")
        self.scorer, self.quantiles = scorer, quantiles
        self.means = np.where(np.isnan(means), np.median(quantiles), means)
        self.beyond = np.zeros(len(means))

    @cached_property
    def centres(self) -> Array:
        """The scores in a unit in which squares stay in range."""
        return np.asarray(self.means / self.scorer.unit)

    @cached_property
    def variances(self) -> Array:
        """Of the `centres`."""
        return np.asarray((self.sds / self.scorer.unit) ** 2)

    def extend(self, share: Array, means: Array, sds: Array) -> None:
        """Move items past the fitted ones; see `beyond.py`."""
        self.beyond, self.means = share, self.means + share * (means - self.means)
        self.sds, self.own_sds = (x + share * (sds - x) for x in (self.sds, self.own_sds))

    def positions(self, level: float | None) -> Positions:
        """theta is the share of the items that an item is expected to stand above.

        If its score has the normal score x among the items', and the scores have the reliability r,
        that is Phi(x sqrt(r / (2 - r))). An interval is for these rows. It joins the sd of the
        score with that of the axis, which the columns fix only as well as they fix a quantile.
        """
        posterior = self.scorer.posterior
        kept = max(posterior.reliability, 0.01)
        theta = normal_cdf(self._normal_scores(self.means) * np.sqrt(kept / (2 - kept))).round(14)
        if level is None:
            return Positions(theta)
        z, ends = central_z(level), []
        for side in -1, 1:
            scores = self.means + side * z * self.own_sds
            end = normal_cdf(self._normal_scores(scores) * np.sqrt(kept))
            width = np.hypot((side * (end - theta)).clip(0), z * level_sd(theta, posterior.columns))
            ends.append(np.clip(theta + side * width, 0, 1))
        return Positions(theta, *ends)

    def _normal_scores(self, scores: Array) -> Array:
        """Past the fitted scores they go on rising, but ever more slowly."""
        known, first = np.unique(self.quantiles, return_index=True)
        normal = approximate_quantiles(mid_ranks(self.quantiles)[first])
        beyond = (scores - scores.clip(known[0], known[-1])) / (np.ptp(known) or self.scorer.unit)
        further = np.arctan(np.ptp(normal) * beyond + beyond)
        return np.asarray(np.interp(scores, known, normal) + further)

    def scores(self, theta: Array) -> Scores:
        """The scores themselves. Where every row falls with the order, so do they."""
        return Scores(self.means * (self.scorer.sign or 1), bool(self.scorer.sign))

    def rank_ranges(self, level: float) -> Array:
        """With P_k(x) the chance that item k stands above x, an item at x has a rank with the mean
        1 + sum_k P_k(x) and the variance sum_k P_k(x) (1 - P_k(x)), over the other items.

        That is joined with the item's own interval for x. The cost is O(n log n).
        """
        means, variances, z = self.centres, self.variances, central_z(level)
        steps = z * np.array([[1], [0], [-1]])
        at, own = means + steps * np.sqrt(variances), normal_cdf(-steps)
        sizes, centres, sds = _runs(means, variances)
        points = _runs(at.ravel(), 0 * at.ravel(), 3 * MOST_RUNS)[1]
        above = normal_cdf((centres - points[:, None]) / sds)
        ranks = 1 + np.interp(at, points, above @ sizes) - own
        scatter = np.interp(at, points, (above * (1 - above)) @ sizes) - own * (1 - own)
        widths = np.sqrt((ranks - ranks[1]) ** 2 + z**2 * scatter.clip(0))
        return np.asarray(np.round(ranks[1] + widths[::2] * [[-1], [1]]).T, np.int64)

    def chances_of_top(self, top: int) -> Array:
        """The chance that each item is among the best `top`: E[Phi((S_j - T_j) / sd_j)].

        T_j is the `top`-th highest of the other items' true scores, which is simulated. The draws
        go by the order of the scores, so the order of the columns changes nothing.
        """
        means, sds = self.means / self.scorer.unit, self.sds / self.scorer.unit
        if top == len(means):
            return np.ones(top)
        order, count = np.lexsort((sds, means)), int(np.clip(CUT_DRAWS // len(means), 1, 1000))
        normals = np.random.default_rng(0).normal(size=(count, len(means)))
        drawn = means[order] + sds[order] * np.vstack([normals, -normals])
        below, last = np.partition(drawn, [-top - 1, -top])[:, [-top - 1, -top]].T[..., None]
        found = normal_cdf((means[order] - np.where(drawn >= last, below, last)) / sds[order])
        ties = np.cumsum(np.append(0, np.diff(means[order]) + abs(np.diff(sds[order])) > 0))
        found = (np.bincount(ties, found.mean(axis=0)) / np.bincount(ties))[ties].clip(0, 1)
        # The chances must sum to `top`, which the draws miss a little.
        found += (top - found.sum()) * ratio(doubt := found * (1 - found), doubt.sum())
        return np.asarray(found.clip(0, 1)[np.argsort(order)])

    def leads(self, references: Array) -> tuple[Array, Array]:
        """Each S less the mean of those at which `references` is true, and the sd of that."""
        shares, variances = references / references.sum(), (self.sds / self.scorer.unit) ** 2
        variances = variances * (1 - 2 * shares) + variances @ shares**2
        return self.means - self.means @ shares, self.scorer.unit * np.sqrt(variances.clip(0))

    def chances(self, columns: Array) -> Array:
        """The chance Phi((S_j - S_k) / sqrt(V_j + V_k)) that j stands above k, among these."""
        means, variances = self.centres[columns], self.variances[columns]
        spreads = np.sqrt(variances[:, None] + variances)
        return normal_cdf((means[:, None] - means) / spreads).clip(0, 1)


def _runs(means: Array, variances: Array, most: int = MOST_RUNS) -> tuple[Array, Array, Array]:
    """The size, the mean and the sd of each run of the items, from the lowest up."""
    order, starts = np.argsort(means), np.arange(len(means))
    if len(means) > most:
        ends, even = np.geomspace(1, len(means) / 2, most // 4), np.linspace(0, 1, most // 2)[:-1]
        starts = np.unique(np.concatenate([ends, len(means) - ends, even * len(means)]).astype(int))
    sizes = np.diff(starts, append=len(means))
    centres = np.add.reduceat(means[order], starts) / sizes
    squares = (means[order] - np.repeat(centres, sizes)) ** 2 + variances[order]
    return sizes, centres, np.sqrt(np.add.reduceat(squares, starts) / sizes)
