"""Estimates, intervals and draws for cells, from the stack and its calibration."""

from __future__ import annotations

from dataclasses import field, replace
from typing import ClassVar, NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.model.posterior import Posterior, Signal
from birctl.core.predict.calibration import Calibration
from birctl.core.predict.censored import CutLaws, MixedLaws, past_own_limits
from birctl.core.predict.draws import Drawing
from birctl.core.predict.kriging import at_empty_times, with_series
from birctl.core.predict.monotone import MonotoneFit
from birctl.core.predict.predictor import Columns
from birctl.core.predict.stack import Stack
from birctl.core.predict.strays import Strays
from birctl.core.stats.normal import central_z, normal_cdf
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.predictions import Fields, Query
from birctl.matrix.series import Neighbourhood
from birctl.settings import Completion


class Law(NamedTuple):
    """Of a new measurement at some cells, in standard units."""

    signal: Signal
    value: Array  # the mean of what would be reported
    centre: Array  # of y
    sd: Array  # before calibration
    weights: Array  # of each predictor


@frozen
class Fills:
    """What holding cells out has taught. `monotone` calibrates the monotone fit alone."""

    stack: Stack = field(default_factory=Stack)
    calibration: Calibration | None = None
    monotone: Calibration | None = None
    tried: bool = False  # whether there were predictors to choose from
    strays: Strays | None = None
    for_draws: Fills | None = None  # where they come from another stack
    is_current: ClassVar[bool] = True  # and not of an older release, whose numbers must stay

    @property
    def weights(self) -> dict[str, float]:
        """Each predictor's mean weight, or nothing where the monotone fit is alone."""
        names = [each.name for each in self.stack.predictors]
        found = dict(zip(names, self.stack.weights.tolist(), strict=True))
        return {} if names == [MonotoneFit.name] else {MonotoneFit.name: 0.0} | found

    @property
    def in_time(self) -> bool:
        """Whether it needs each cell's neighbours in time."""
        return any(each.in_time for each in self.stack.predictors)

    @property
    def depth(self) -> int:
        """How many working numbers it needs for each column."""
        return max(self.stack.depth, (self.for_draws or self).stack.depth)

    def monotone_only(self) -> Fills:
        """For --monotone."""
        return replace(self, stack=Stack(), calibration=self.monotone, for_draws=None)

    def predict(
        self,
        posterior: Posterior,
        completion: Completion,
        seed: int,
        block: Block,
        query: Query,
        around: Neighbourhood | None = None,
    ) -> Fields:
        """The fields that the `completion` asks for, from a block in the data's units."""
        columns, rows = Columns(posterior, posterior.units.standardise(block), query), query.rows
        if around:
            columns = with_series(columns, around)
        is_censored = posterior.limit or block.sides is not None
        needs_law = self.calibration or completion.has_spread or posterior.own_variances.any()
        if not (is_censored or needs_law):
            signal = posterior.signal(columns.placed.moments, query, with_variance=False)
            return {"A_hat": posterior.units.in_data_units(signal.expected, rows)}
        law = own = self.law(columns)
        if posterior.own_variances.any():
            own = _with_own_signal(law, columns)
        fields, errors = {"A_hat": own.value}, None
        if completion.interval is not None:
            asked = law if completion.for_measurement or completion.draws else own
            fields["lower"], fields["upper"] = self._interval(completion, asked, columns)
        if completion.draws:
            fields["draws"], errors = self.draws(Drawing(completion.draws, seed), law, columns)
        for where, cut in self.censored(law, columns):
            _replace(fields, where, cut, completion, errors, columns)
        fields = {name: posterior.units.in_data_units(part, rows) for name, part in fields.items()}
        if completion.interval is not None:
            # A falling row's ends change places.
            fields["lower"], fields["upper"] = np.sort([fields["lower"], fields["upper"]], axis=0)
        return past_own_limits(fields, block, columns)

    def law(self, columns: Columns) -> Law:
        """By the stack."""
        (value, variance), weights = self.stack.predict(columns)
        law = Law(columns.signal, value, columns.signal.centre(value), np.sqrt(variance), weights)
        return self.with_extrapolation(law, columns)

    def with_extrapolation(self, law: Law, columns: Columns) -> Law:
        """Under planned gaps, cells held out from a row's band cannot vouch for an extrapolation.

        Where they stretch the sd by s < 1, its variance x counts as x / s^2, and so stays whole.
        The same goes for a time at which nothing was measured.
        """
        if not (self.calibration and (columns.posterior.planned or columns.series)):
            return law
        stretch = self.calibration.typical_sd(columns.query.rows, law.centre, np.ones(()))
        extrapolated = law.signal.extrapolation * columns.posterior.planned
        unproved = np.where(at_empty_times(columns), law.sd**2, extrapolated)
        added = unproved * (ratio(1, stretch**2) - 1).clip(0)
        return law._replace(sd=np.sqrt(law.sd**2 + added))

    def draws(self, drawing: Drawing, law: Law, columns: Columns) -> tuple[Array, Array | None]:
        """The draws, and the standard normal errors behind them."""
        if self.for_draws and not columns.censored:
            return self.for_draws.draws(drawing, self.for_draws.law(columns), columns)
        parts = list(zip(law.weights, self.stack.predictors, strict=True))
        # Along time, every predictor's error moves as slowly as the residuals do.
        parts = [(np.ones(()), each) for _, each in parts if each.in_time][-1:] or parts
        errors = drawing.errors(columns, [(weight, each.errors(columns)) for weight, each in parts])
        return self.reported(drawing, errors, law, columns), errors

    def reported(self, drawing: Drawing, errors: Array, law: Law, columns: Columns) -> Array:
        """What the instruments would show under these standard normal `errors`."""
        assert self.calibration
        rows, report = columns.query.rows, columns.posterior.model.report
        mapped = self.calibration.errors(errors, rows, law.centre, law.sd)
        return drawing.stacked((report(law.centre + x, rows) for x in mapped), law.centre.shape)

    def censored(self, law: Law, columns: Columns) -> list[tuple[Array, CutLaws]]:
        """Where the cells are that lie past a limit, and their laws."""
        if not columns.censored:
            return []
        sd, rows = law.sd, columns.query.rows
        sd = self.calibration.typical_sd(rows, law.centre, sd) if self.calibration else sd
        cut = MixedLaws.of(columns, law.centre, sd, self.strays)
        return [(columns.censored.where, cut)]

    def _interval(self, completion: Completion, law: Law, columns: Columns) -> list[Array]:
        level, posterior, rows = completion.interval, columns.posterior, columns.query.rows
        assert level is not None
        signal, centre = law.signal, law.centre
        if self.calibration and completion.for_measurement:
            half = self.calibration.half_width(level, rows, centre, law.sd)
            return [posterior.model.report(y, rows) for y in (centre - half, centre + half)]
        half = central_z(level) * np.sqrt(signal.variance + (centre - signal.mean) ** 2)
        ends = centre - half, centre + half
        return [posterior.mean_report(g, np.zeros(()), signal.noise, rows)[0] for g in ends]


def _with_own_signal(law: Law, columns: Columns) -> Law:
    """An observed cell keeps the share k = tau^2 / s^2 of its residual, and a gap none.

    The variance of the signal is then (1 - k)^2 Var[g] + (1 - k) tau^2.
    """
    standard, query, noise = columns.standard, columns.query, columns.posterior.model.noise
    own, scales = columns.posterior.own_variances, noise.at_cells(standard)
    kept = np.nan_to_num(query.given(standard.with_values(standard.of_rows(own) / scales)))
    shift = kept * np.nan_to_num(query.given(standard) - law.value)
    variance = (1 - kept) * ((1 - kept) * law.signal.variance + own[query.rows])
    signal = law.signal._replace(mean=law.signal.mean + shift, variance=variance)
    return law._replace(signal=signal, value=law.value + shift, centre=law.centre + shift)


def _replace(
    fields: Fields,
    where: Array,
    cut: CutLaws,
    completion: Completion,
    errors: Array | None,
    columns: Columns,
) -> None:
    """These cells get what they would have measured, given what is known of them."""
    fields["A_hat"][where] = means = cut.means()
    if (level := completion.interval) is not None and completion.for_measurement:
        levels = np.broadcast_to([(1 - level) / 2, (1 + level) / 2], (len(means), 2))
        fields["lower"][where], fields["upper"][where] = cut.quantiles(levels, level).T
    if errors is not None:
        y = cut.quantiles(normal_cdf(errors[:, where].T)).T
        rows = np.broadcast_to(columns.query.rows, where.shape)[where]
        fields["draws"][:, where] = columns.posterior.model.report(y, rows)
