"""Estimates and intervals for cells, from the monotone fit and its corrections."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from birctl.base.arrays import Array
from birctl.base.parallel import slices
from birctl.core.impute.calibration import Calibration
from birctl.core.impute.corrections import Blend
from birctl.core.joint.gaps import gaps_of
from birctl.core.joint.model import MonotoneModel, Signal
from birctl.core.stats.normal import central_z
from birctl.matrix.block import Block
from birctl.matrix.predictions import Fields, Query
from birctl.settings import Completion

# Gaps whose laws are tabulated together.
GAPS_AT_ONCE = 4096
# A gap's law is Gaussian before the limit cuts it, and matches held-out errors at this level.
TYPICAL_LEVEL = 0.9
# In standard units: how far past its limit a switched-off value may lie, of which nothing is known.
SWITCHED_SD = 0.5


@dataclass(frozen=True)
class Predictor:
    model: MonotoneModel
    blend: Blend | None
    calibration: Calibration | None
    completion: Completion

    def __call__(self, block: Block, query: Query) -> Fields:
        model, level, rows = self.model, self.completion.interval, query.rows
        standard = model.scaling.standardise(block)
        signal = model.signal(standard, query, with_variance=bool(level or self.blend))
        mean, corrected = signal.mean, {}
        if self.blend:
            corrected = self.blend.corrections.predict(
                model.without_outliers(block), standard, query
            )
            mean = mean + model.reliance(signal, rows) * (self.blend.mean(mean, corrected) - mean)
        fields = {"A_hat": mean}
        if level is not None:
            half = self._half_width(level, signal, mean, rows)
            fields |= {"lower": mean - half, "upper": mean + half}
        if model.curves.undetected:
            self._fill_undetected(fields, standard, query, corrected)
        return model.fields_in_data_units(fields, rows)

    def _half_width(self, level: float, signal: Signal, mean: Array, rows: Array) -> Array:
        if self.calibration and self.completion.for_measurement:
            sd = np.sqrt(signal.variance + self.model.curves.noise[rows])
            return self.calibration.half_width(level, rows, mean, sd)
        return np.asarray(central_z(level) * np.sqrt(signal.variance + (mean - signal.mean) ** 2))

    def _fill_undetected(
        self, fields: Fields, standard: Block, query: Query, corrected: dict[str, Array]
    ) -> None:
        """A gap gets what it would have measured, given that it went missing."""
        model, level = self.model, self.completion.interval
        assert model.curves.undetected
        assert model.patterns
        missing = np.isnan(query.given(standard))
        rows = np.broadcast_to(query.rows, missing.shape)[missing]
        gaps = gaps_of(model.e_step, model.patterns, standard, query)
        mean, variance, switched, scattered = (part[missing] for part in gaps)
        limit = model.curves.undetected.limit.at(rows)
        # A switched-off value is as any gap of its row, unless the factors put it further still.
        off = limit._replace(random=0 * limit.random).mean_past(*model.row_moments[:, rows])
        factors = corrected["factors"][missing] if self.blend else mean
        off = np.where(limit.side * (factors - off) < 0, factors, off)
        if self.blend:
            mean += (1 - scattered) * (self.blend.mean(mean, {"factors": factors}) - mean)
        mean += switched * (off - mean)
        limit = limit._replace(random=(1 - switched - scattered) * limit.random + scattered)
        sd = np.sqrt(variance + model.curves.noise[rows])

        def calibrated(level: float) -> Array:
            assert self.calibration
            usual = self.calibration.half_width(level, rows, mean, sd) / central_z(level)
            return np.asarray(np.sqrt(usual**2 + switched * SWITCHED_SD**2))

        fields["A_hat"][missing] = limit.mean_past(mean, calibrated(TYPICAL_LEVEL) ** 2)
        if level is not None and self.completion.for_measurement:
            sd, levels = calibrated(level), np.array([1 - level, 1 + level]) / 2
            parts = slices(len(rows), GAPS_AT_ONCE)
            ends = [limit.at(at).quantiles_past(mean[at], sd[at], levels) for at in parts]
            fields["lower"][missing], fields["upper"][missing] = np.vstack(ends).T
