"""Estimates and intervals for cells, from the monotone fit and its corrections."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.column_posterior import ColumnPosterior
from birctl.core.model.posterior import Posterior, Signal
from birctl.core.predict.calibration import Calibration
from birctl.core.predict.columns import Columns, Monotone, reliance
from birctl.core.predict.corrections import Blend
from birctl.core.predict.covarying import Covarying
from birctl.core.predict.draws import Drawing
from birctl.core.predict.gap_laws import Gaps, Laws
from birctl.core.predict.gaps import Patterns, gaps_of
from birctl.core.predict.past_limits import PastLimits
from birctl.core.predict.plain import Plain
from birctl.core.predict.undetected import UndetectedFactors
from birctl.core.stats.normal import central_z, normal_cdf
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.predictions import Fields, Query
from birctl.settings import Completion


class Estimates(NamedTuple):
    """At some cells, in standard units."""

    signal: Signal
    value: Array  # the mean of what would be reported
    centre: Array  # of y, with the corrections
    corrected: dict[str, Array]  # each correction's own value


@dataclass(frozen=True)
class Predictor:
    """Gives the fields that the `completion` asks for, in the data's units."""

    posterior: Posterior
    blend: Blend | None
    calibration: Calibration | None
    patterns: Patterns | None
    completion: Completion
    drawing: Drawing | None = None
    plain: Plain | None = None
    covarying: Covarying | None = None

    def __call__(self, block: Block, query: Query) -> Fields:
        """For a block in the data's units."""
        posterior, level, rows = self.posterior, self.completion.interval, query.rows
        standard = posterior.units.standardise(block)
        placed = posterior.e_step.place(standard).posterior
        with_variance = self.completion.has_spread or bool(self.plain) or block.sides is not None
        estimates = self.estimates(standard, placed.moments, query, with_variance)
        if self.plain:
            estimates = self._beside_plain(self.plain, estimates, standard, query)
        fields = {"A_hat": estimates.value}
        if posterior.own_variances.any():
            own = self._with_own_signal(estimates, standard, query)
            fields["A_hat"] = own.value
            estimates = estimates if self.completion.for_measurement or self.drawing else own
        if level is not None:
            fields["lower"], fields["upper"] = self._interval(level, estimates, rows)
        errors = None
        if self.drawing and self.covarying and block.sides is None:
            shared = posterior.cells * posterior.cells.mean() / posterior.columns
            draw = self.covarying.sampler(posterior.without_outliers(standard), query, shared)
            drawn = (draw(dice) for dice in self.drawing.dice(standard))
            fields["draws"] = self.drawing.stacked(drawn, estimates.value.shape)
        elif self.drawing:
            assert self.calibration
            errors = self.drawing.errors(posterior, self.blend, standard, query)
            centre, sd = estimates.centre, self._sd_to_calibrate(self.calibration, estimates, rows)
            mapped = self.calibration.errors(errors, rows, centre, sd)
            drawn = (posterior.model.report(centre + error, rows) for error in mapped)
            fields["draws"] = self.drawing.stacked(drawn, centre.shape)
        if self.patterns:
            missing = np.isnan(query.given(standard))
            laws = self._gap_laws(standard, placed, query, estimates, missing)
            self._replace(fields, missing, laws, errors, rows)
        past = PastLimits.of(block, standard, query, estimates.signal, self._sd)
        if past:
            self._replace(fields, past.where, past, errors, rows)
        fields = {name: posterior.units.in_data_units(part, rows) for name, part in fields.items()}
        if level is not None:
            # A falling row's ends change places.
            ends = fields["lower"], fields["upper"]
            fields |= {"lower": np.minimum(*ends), "upper": np.maximum(*ends)}
        return past.enforced(fields) if past else fields

    def estimates(
        self, standard: Block, moments: Array, query: Query, with_variance: bool
    ) -> Estimates:
        """The blend's, for columns whose positions have these `moments`."""
        posterior, blend = self.posterior, self.blend
        if not blend:
            signal = posterior.signal(moments, query, with_variance or bool(self.patterns))
            return Estimates(signal, signal.expected, signal.mean, {})
        columns = Columns(posterior, posterior.without_outliers(standard), standard, moments)
        _, signal = monotone = Monotone.of(columns, query)
        corrected = {
            name: columns.plausible(values, monotone)
            for name, values in blend.predict(columns, monotone).items()
        }
        shift = reliance(posterior, signal) * (
            blend.mean(signal.expected, corrected) - signal.expected
        )
        value = signal.expected + shift
        return Estimates(signal, value, signal.centre(value), corrected)

    def _beside_plain(
        self, plain: Plain, estimates: Estimates, standard: Block, query: Query
    ) -> Estimates:
        signal, value, _, corrected = estimates
        other = self.posterior.model.report(plain.mean(standard, query), query.rows)
        other = np.where(query.of_columns(standard.col_sums()) > 0, other, value)
        value, disagreement = plain.beside(value, other, signal, query.rows)
        signal = signal._replace(variance=signal.variance + disagreement)
        return Estimates(signal, value, signal.centre(value), corrected)

    def _with_own_signal(self, estimates: Estimates, standard: Block, query: Query) -> Estimates:
        """An observed cell keeps the share k = tau^2 / s^2 of its residual, and a gap none.

        The variance of the signal is then (1 - k)^2 Var[g] + (1 - k) tau^2.
        """
        (signal, value, centre, corrected), own = estimates, self.posterior.own_variances
        noise = self.posterior.model.noise
        excess = noise.excess(standard)
        scales = standard.of_rows(noise.variances) + (0 if excess is None else excess)
        kept = np.nan_to_num(query.given(standard.with_values(standard.of_rows(own) / scales)))
        shift = kept * np.nan_to_num(query.given(standard) - value)
        variance = (1 - kept) * ((1 - kept) * signal.variance + own[query.rows])
        signal = signal._replace(mean=signal.mean + shift, variance=variance)
        return Estimates(signal, value + shift, centre + shift, corrected)

    def _gap_laws(
        self,
        standard: Block,
        placed: ColumnPosterior,
        query: Query,
        estimates: Estimates,
        missing: Array,
    ) -> Laws:
        assert self.patterns
        assert self.calibration
        everywhere = gaps_of(self.posterior.e_step, self.patterns, standard, placed, query)
        gaps = Gaps(*(part[missing] for part in everywhere))
        rows, noise = (
            np.broadcast_to(part, missing.shape)[missing]
            for part in (query.rows, estimates.signal.noise)
        )
        (name,), mean = UndetectedFactors.names, gaps.mean
        by_factors = estimates.corrected[name][missing] if self.blend else mean
        if self.blend:
            mean = mean + (1 - gaps.scattered) * (self.blend.mean(mean, {name: by_factors}) - mean)
        gaps = gaps._replace(mean=mean, variance=gaps.variance + noise)
        return self.patterns.laws(self.posterior, self.calibration, rows, gaps, by_factors)

    def _sd(self, rows: Array, mean: Array, sd: Array) -> Array:
        return self.calibration.typical_sd(rows, mean, sd) if self.calibration else sd

    def _sd_to_calibrate(
        self, calibration: Calibration, estimates: Estimates, rows: Array
    ) -> Array:
        """Under planned gaps, cells held out from a row's band cannot vouch for an extrapolation.

        Where they stretch the sd by s < 1, its variance x counts as x / s^2, and so stays whole.
        """
        signal = estimates.signal
        is_older_model = self.posterior.seen is None  # which keeps the numbers that it gave
        if is_older_model or not self.posterior.planned:
            return signal.sd
        stretch = calibration.typical_sd(rows, estimates.centre, np.ones(()))
        added = signal.extrapolation * (ratio(1, stretch**2) - 1).clip(0)
        return np.asarray(np.sqrt(signal.sd**2 + added))

    def _interval(self, level: float, estimates: Estimates, rows: Array) -> list[Array]:
        posterior, (signal, _, centre, _) = self.posterior, estimates
        if self.calibration and self.completion.for_measurement:
            sd = self._sd_to_calibrate(self.calibration, estimates, rows)
            half = self.calibration.half_width(level, rows, centre, sd)
            return [posterior.model.report(y, rows) for y in (centre - half, centre + half)]
        half = central_z(level) * np.sqrt(signal.variance + (centre - signal.mean) ** 2)
        ends = centre - half, centre + half
        return [posterior.mean_report(g, np.zeros(()), signal.noise, rows)[0] for g in ends]

    def _replace(
        self, fields: Fields, where: Array, laws: Laws, errors: Array | None, rows: Array
    ) -> None:
        """These cells get what they would have measured, given what is known of them."""
        level = self.completion.interval
        fields["A_hat"][where] = means = laws.means()
        if level is not None and self.completion.for_measurement:
            levels = np.broadcast_to([(1 - level) / 2, (1 + level) / 2], (len(means), 2))
            fields["lower"][where], fields["upper"][where] = laws.quantiles(levels, level).T
        if errors is not None:
            y = laws.quantiles(normal_cdf(errors[:, where].T)).T
            of_cells = np.broadcast_to(rows, where.shape)[where]
            fields["draws"][:, where] = self.posterior.model.report(y, of_cells)
