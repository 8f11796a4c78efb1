"""Estimates and intervals for cells, from the monotone fit and its corrections."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.parallel import slices
from birctl.core.model.column_posterior import ColumnPosterior
from birctl.core.model.posterior import Posterior, Signal
from birctl.core.predict.calibration import Calibration
from birctl.core.predict.columns import Columns, Monotone, reliance
from birctl.core.predict.corrections import Blend
from birctl.core.predict.draws import Drawing
from birctl.core.predict.gaps import Patterns, gaps_of
from birctl.core.predict.undetected import UndetectedFactors
from birctl.core.stats.censoring import Limit
from birctl.core.stats.normal import central_z, normal_cdf
from birctl.matrix.block import Block
from birctl.matrix.predictions import Fields, Query
from birctl.settings import Completion

# Gaps whose laws are tabulated together.
GAPS_AT_ONCE = 4096
# A gap's law is Gaussian before the limit cuts it, and matches held-out errors at this level.
TYPICAL_LEVEL = 0.9
# In standard units: how far past its limit a switched-off value may lie, of which nothing is known.
SWITCHED_SD = 0.5


class Estimates(NamedTuple):
    """At some cells, in standard units."""

    signal: Signal
    value: Array  # the mean of what would be reported
    centre: Array  # of y, with the corrections
    corrected: dict[str, Array]  # each correction's own value


class GapLaws(NamedTuple):
    """Under a detection limit: y is Gaussian at the cells that are `missing`, and then cut."""

    missing: Array
    rows: Array
    limit: Limit
    mean: Array
    sd: Array  # before calibration
    switched: Array

    def at(self, part: slice) -> GapLaws:
        return GapLaws(
            self.missing,
            self.rows[part],
            self.limit.at(part),
            self.mean[part],
            self.sd[part],
            self.switched[part],
        )


@dataclass(frozen=True)
class Predictor:
    posterior: Posterior
    blend: Blend | None
    calibration: Calibration | None
    patterns: Patterns | None
    completion: Completion
    drawing: Drawing | None = None

    def __call__(self, block: Block, query: Query) -> Fields:
        posterior, level, rows = self.posterior, self.completion.interval, query.rows
        standard = posterior.units.standardise(block)
        placed = posterior.e_step.place(standard).posterior
        estimates = self.estimates(
            standard, placed.moments, query, with_variance=self.completion.has_spread
        )
        fields = {"A_hat": estimates.value}
        if posterior.own_variances.any():
            own = self._with_own_signal(estimates, standard, query)
            fields["A_hat"] = own.value
            estimates = estimates if self.completion.for_measurement or self.drawing else own
        if level is not None:
            fields["lower"], fields["upper"] = self._interval(level, estimates, rows)
        gaps = self.gap_laws(standard, placed, query, estimates) if self.patterns else None
        if gaps:
            self._fill_gaps(fields, gaps)
        if self.drawing:
            errors = self.drawing.errors(posterior, self.blend, standard, query)
            fields["draws"] = self._draws(errors, estimates, gaps, rows)
        fields = {name: posterior.units.in_data_units(part, rows) for name, part in fields.items()}
        if level is not None:
            # A falling row's ends change places.
            ends = fields["lower"], fields["upper"]
            fields |= {"lower": np.minimum(*ends), "upper": np.maximum(*ends)}
        return fields

    def estimates(
        self, standard: Block, moments: Array, query: Query, with_variance: bool
    ) -> Estimates:
        posterior, blend = self.posterior, self.blend
        if not blend:
            signal = posterior.signal(moments, query, with_variance or bool(self.patterns))
            return Estimates(signal, signal.expected, signal.mean, {})
        columns = Columns(posterior, posterior.without_outliers(standard), standard, moments)
        _, signal = monotone = Monotone.of(columns, query)
        corrected = blend.predict(columns, monotone)
        shift = reliance(posterior, signal) * (
            blend.mean(signal.expected, corrected) - signal.expected
        )
        value = signal.expected + shift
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

    def gap_laws(
        self, standard: Block, placed: ColumnPosterior, query: Query, estimates: Estimates
    ) -> GapLaws:
        posterior, of_rows = self.posterior, self.posterior.limit
        assert of_rows
        assert self.patterns
        missing = np.isnan(query.given(standard))
        rows = np.broadcast_to(query.rows, missing.shape)[missing]
        gaps = gaps_of(posterior.e_step, self.patterns, standard, placed, query)
        mean, variance, switched, scattered = (part[missing] for part in gaps)
        limit = of_rows.at(rows)
        # A switched-off value is as any gap of its row, unless the factors put it further still.
        off = of_rows._replace(random=0 * of_rows.random).mean_past(*posterior.row_moments)[rows]
        (name,) = UndetectedFactors.names
        factors = estimates.corrected[name][missing] if self.blend else mean
        off = np.where(limit.side * (factors - off) < 0, factors, off)
        if self.blend:
            mean += (1 - scattered) * (self.blend.mean(mean, {name: factors}) - mean)
        mean += switched * (off - mean)
        limit = limit._replace(random=(1 - switched - scattered) * limit.random + scattered)
        noise = np.broadcast_to(estimates.signal.noise, missing.shape)[missing]
        return GapLaws(missing, rows, limit, mean, np.sqrt(variance + noise), switched)

    def gap_sd(self, gaps: GapLaws, level: float = TYPICAL_LEVEL) -> Array:
        assert self.calibration
        usual = self.calibration.half_width(level, gaps.rows, gaps.mean, gaps.sd) / central_z(level)
        return np.asarray(np.sqrt(usual**2 + gaps.switched * SWITCHED_SD**2))

    def _interval(self, level: float, estimates: Estimates, rows: Array) -> list[Array]:
        posterior, (signal, _, centre, _) = self.posterior, estimates
        if self.calibration and self.completion.for_measurement:
            half = self.calibration.half_width(level, rows, centre, signal.sd)
            return [posterior.model.report(y, rows) for y in (centre - half, centre + half)]
        half = central_z(level) * np.sqrt(signal.variance + (centre - signal.mean) ** 2)
        ends = centre - half, centre + half
        return [posterior.mean_report(g, np.zeros(()), signal.noise, rows)[0] for g in ends]

    def _draws(
        self, errors: Array, estimates: Estimates, gaps: GapLaws | None, rows: Array
    ) -> Array:
        assert self.calibration
        centre, sd = estimates.centre, estimates.signal.sd
        y = centre + self.calibration.errors(errors, rows, centre, sd)
        if gaps:
            levels = normal_cdf(errors[:, gaps.missing].T)
            y[:, gaps.missing] = _gap_quantiles(gaps, self.gap_sd(gaps), levels).T
        return self.posterior.model.report(y, rows)

    def _fill_gaps(self, fields: Fields, gaps: GapLaws) -> None:
        """A gap gets what it would have measured, given that it went missing."""
        level = self.completion.interval
        means = np.empty(len(gaps.rows))
        for at in slices(len(means), 4 * GAPS_AT_ONCE):
            some = gaps.at(at)
            means[at] = some.limit.mean_past(some.mean, self.gap_sd(some) ** 2)
        fields["A_hat"][gaps.missing] = means
        if level is not None and self.completion.for_measurement:
            sd, levels = self.gap_sd(gaps, level), np.array([1 - level, 1 + level]) / 2
            ends = _gap_quantiles(gaps, sd, np.broadcast_to(levels, (len(sd), 2)))
            fields["lower"][gaps.missing], fields["upper"][gaps.missing] = ends.T


def _gap_quantiles(gaps: GapLaws, sd: Array, levels: Array) -> Array:
    """Gaps x levels, each at its own."""
    quantiles = np.empty(levels.shape)
    for at in slices(len(sd), GAPS_AT_ONCE):
        quantiles[at] = gaps.limit.at(at).quantiles_past(gaps.mean[at], sd[at], levels[at])
    return quantiles
