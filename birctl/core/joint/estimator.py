"""The answers of the `joint` method, from a fresh fit or from a saved model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Journal
from birctl.core.estimator import Positions, Scores
from birctl.core.joint.report import note_estimates, warn_of_implied_ends
from birctl.core.laws import NoiseLaw
from birctl.core.model.posterior import Posterior
from birctl.core.predict.bands import LEVELS, quantile_band
from birctl.core.predict.distribution import Smoothing, distributions
from birctl.core.predict.fills import Fills
from birctl.core.predict.kriging import SINES, WINDOWS, known_in
from birctl.core.predict.population import of_population
from birctl.core.predict.standings import Ranker, Standings
from birctl.core.predict.true_values import true_values, with_true_values
from birctl.core.stats.densities import Distributions
from birctl.core.stats.rowwise import interpolate_rows
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.predictions import Completed
from birctl.matrix.series import Neighbourhood, Timeline
from birctl.settings import Completion
from birctl.settings.commands import USUAL_LEVEL


class JointEstimator:
    """All of them come from one posterior. The attributes are those of a `JointModel`."""

    matrix: PartialMatrix
    journal: Journal
    seed: int
    posterior: Posterior
    ranker: Ranker
    smoothing: Smoothing
    law: NoiseLaw
    exact: bool  # the data have no noise
    tidied: Callable[[Block], Block] | None = None  # the cells by which a column is placed
    weights: Array | None = None  # of the items, if they are a sample with unequal chances
    timeline: Timeline | None = None
    why_untried: ClassVar[str]

    def fills(self, correct: bool, calibrate: bool) -> Fills:
        """At least with corrections to the monotone fit, or with calibrated intervals."""
        raise NotImplementedError

    def noise(self) -> NoiseLaw:
        """The noise as it was stated, or else as it was estimated."""
        return self.law

    def positions(self, level: float | None) -> Positions:
        """Each column's position, with an interval at this `level`."""
        return self.standings.positions(level)

    def scores(self, theta: Array) -> Scores:
        """What each column would average over all rows."""
        return self.standings.scores(theta)

    @cached_property
    def standings(self) -> Standings:
        """The order of this matrix's columns, and how sure it is."""
        return self.ranker.standings(self.posterior, self._placed_cells)

    def rough_order(self) -> Array:
        """Any number for each column that rises with its position, at the least cost."""
        return self.positions(None).theta

    @property
    def row_directions(self) -> Array:
        """1 for a rising row, -1 for a falling one, and 0 for a constant one."""
        return np.sign(self.posterior.scaling.scale)

    def row_figures(self) -> dict[str, Array]:
        """What each row would average over all items, its say in the order, and the share of its
        variation that follows the order. An empty row has NaN for the first and the last.
        """
        posterior, (signal, noise) = self.posterior, self.posterior.reported_variances
        curves = posterior.units.in_data_units(posterior.means, np.s_[:, None])
        means = curves @ posterior.knot_weights
        return {
            "mean": np.where(np.isnan(posterior.seen.lower), np.nan, means),
            "weight": self.standings.scorer.placer.say,
            "explained": np.where(posterior.varies, signal / (signal + noise), np.nan),
        }

    def distributions(self) -> Distributions:
        """Each row's noise-free distribution, on a grid of its own."""
        warn_of_implied_ends(self.posterior, self.matrix.row_labels, self.journal)
        return self._distributions

    @cached_property
    def _distributions(self) -> Distributions:
        return distributions(self.population, self.smoothing, self.matrix.threads)

    @cached_property
    def population(self) -> Posterior:
        """The posterior whose columns stand for those that the distributions describe."""
        if self.weights is None:
            return self.posterior
        return of_population(self.posterior, self._placed_cells, self.weights)

    @cached_property
    def _placed_cells(self) -> PartialMatrix:
        return self.matrix.derive(self.tidied) if self.tidied else self.matrix

    def true_values(self, level: float | None, above: float | None) -> Array:
        """Of replicates; see `true_values.py`."""
        task = self._of_items(level, above)
        return np.vstack(list(self._placed_cells.strips(task, 8 * len(self.posterior.mass))))

    def _of_items(
        self, level: float | None, above: float | None = None
    ) -> Callable[[Block], Array]:
        of_means = self.smoothing.of_means
        return partial(true_values, self.posterior, of_means, level or USUAL_LEVEL, above or 0.0)

    def quantiles(self, levels: Array) -> Array:
        """Rows x levels of the noise-free distributions."""
        (z, cdf, _), units = self.distributions(), self.posterior.units
        constants = units.in_data_units(np.zeros((len(z), 1)), np.s_[:, None])
        is_constant = units.scaling.scale[:, None] == 0
        return np.where(is_constant, constants, interpolate_rows(cdf, z, levels))

    def band_ends(self, level: float) -> Array:
        """For `cdf_band`."""
        return quantile_band(self.population, self._distributions, LEVELS, level)

    def quantile_band(self, levels: Array, level: float) -> Array:
        """The lower and the upper end of each quantile, which always hold the estimate."""
        lower, upper = quantile_band(self.population, self._distributions, levels, level)
        middle, constant = self.quantiles(levels), self.posterior.scaling.scale[:, None] == 0
        return np.where(constant, middle, [np.minimum(lower, middle), np.maximum(upper, middle)])

    def completed(self, completion: Completion) -> Completed:
        """The whole matrix, which is predicted as it is asked for."""
        posterior, journal = self.posterior, self.journal
        calibrate = completion.for_measurement or bool(completion.draws or posterior.limit)
        fills = self.fills(not completion.monotone, calibrate)
        if completion.monotone:
            fills = fills.monotone_only()
        elif weights := fills.weights:
            journal.facts["blend"] = weights
            shares = [f"{share:.0%} {name}" for name, share in weights.items() if share]
            journal.note(" + ".join(shares))
        else:
            journal.note("no correction earned weight" if fills.tried else self.why_untried)
        warn_of_implied_ends(posterior, self.matrix.row_labels, journal)
        note_estimates(posterior, journal)
        is_kept, layers = completion.keep_observed or self.exact, 1 + (completion.draws or 0)
        predict = partial(fills.predict, posterior, completion, self.seed)
        completed = Completed(self.matrix, predict, is_kept, depth=fills.depth, layers=layers)
        if (line := self.timeline) and fills.is_current and fills.in_time:
            # The waves of a draw take room too.
            depth = max(fills.depth, len(posterior.cells) * (2 * SINES if completion.draws else 4))
            completed = replace(completed, depth=depth, keeps_strips=True)
            standard = self._placed_cells.derive(posterior.units.standardise)
            strips = replace(completed, matrix=standard).strips
            around = Neighbourhood.of(line, partial(known_in, line, posterior), WINDOWS[-1], strips)
            predict = partial(predict, around=around)
        is_one_sample = len(posterior.cells) == 1 and posterior.model.noise.stated is not None
        if is_one_sample and fills.is_current and not line:
            of_items = self._of_items(completion.interval)
            is_signal = not completion.for_measurement
            predict = partial(with_true_values, predict, of_items, is_signal)
        completed = replace(completed, predict=predict)
        return completed.seen_through(self.tidied) if self.tidied else completed
