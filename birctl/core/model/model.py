"""The parameters of the model: curves, noise, and a likelihood for each kind of evidence."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from birctl.base.arrays import Array, T
from birctl.base.frozen import frozen
from birctl.core.model.curves import Curves
from birctl.core.model.likelihoods.measured import Measured
from birctl.core.model.likelihoods.protocol import Likelihood
from birctl.core.model.likelihoods.shared import SharedErrors
from birctl.core.model.noise import Noise
from birctl.matrix.block import Block


@frozen
class Model:
    """In standard units. The first of the `likelihoods` is always that of measured values."""

    curves: Curves
    noise: Noise
    likelihoods: tuple[Likelihood, ...] = (Measured(),)

    @property
    def shared(self) -> SharedErrors | None:
        """The groups of rows that share an error, if there are any."""
        return next(iter(self.of_kind(SharedErrors)), None)

    @property
    def group_sizes(self) -> Array:
        """How many rows count as one with each row."""
        return self.shared.sizes if self.shared else np.ones(len(self.noise.variances), int)

    def of_kind(self, kind: type[T]) -> list[T]:
        """Those of its likelihoods that are of this class."""
        return [each for each in self.likelihoods if isinstance(each, kind)]

    def has(self, *kinds: type) -> bool:
        """Whether any of its likelihoods is of one of these classes."""
        return any(isinstance(each, kinds) for each in self.likelihoods)

    def without(self, *kinds: type[Likelihood]) -> Model:
        """The model that ignores these kinds of evidence."""
        kept = tuple(each for each in self.likelihoods if not isinstance(each, kinds))
        return replace(self, likelihoods=kept)

    def adding(self, *likelihoods: Likelihood) -> Model:
        """The model that also has these."""
        return replace(self, likelihoods=self.likelihoods + likelihoods)

    def with_noise(self, **changes: Any) -> Model:
        """The model with these fields of its noise replaced."""
        return replace(self, noise=replace(self.noise, **changes))

    def measured(self, block: Block) -> Array | None:
        """For each cell, whether it reports its value itself. None if no cell can be claimed."""
        claims = [found for each in self.likelihoods if (found := each.claims(block)) is not None]
        return ~np.logical_or.reduce(claims) if claims else None

    def report(self, y: Array, rows: Array) -> Array:
        """What the instruments of these rows show of the values y."""
        shown = y
        for each in self.likelihoods:
            own = each.report(y, rows)
            shown = shown if own is y else np.where(own == y, shown, own)
        return shown

    def mean_report(self, mean: Array, sd: Array, rows: Array) -> tuple[Array, Array]:
        """The mean of what is shown of Gaussian y, and its slope in the mean of y."""
        expected, slope = mean, np.ones(())
        for shift, change in (each.shift_of_mean(mean, sd, rows) for each in self.likelihoods):
            if shift.ndim:
                expected, slope = expected + shift, slope + change
        return expected, slope
