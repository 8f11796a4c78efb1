"""What the model asks of a likelihood.

A new kind of cell is a subclass in a file of its own. `problem.py` says when a fit has it, and
`joint/saving.py` declares what is saved of it. The steps of EM and the lower bound need no
change, since they only add up what the likelihoods give them.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.model.axis import Axis
from birctl.core.model.column_posterior import ColumnPosterior
from birctl.core.model.curves import Curves, RowSums
from birctl.core.model.noise import Noise
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix


class Batch(NamedTuple):
    """A block of columns in standard units, as the E-step shows it to each likelihood."""

    block: Block
    present: Block  # the same before any cells were held out, which are therefore no gaps
    measured: Array | None  # true for the cells that no likelihood has claimed; None if all are
    axis: Axis
    places: Array | None  # where the columns last stood; see `ColumnPosterior.places`
    # The powers to which likelihoods are raised in placing a column; see `shared.py`.
    powers: Array | None = None  # of each cell
    row_powers: Array | None = None  # of a cell of each row, where all the rows count


@frozen
class Terms:
    """What one likelihood adds to the log posterior of each column's position."""

    on_grid: Array | None = None  # columns x points of the coarse grid
    on_fine_grid: Array | None = None  # columns x Q
    polynomial: tuple[Array, Array] | None = None  # see `ColumnPosterior`
    operators: tuple[Any, ...] = ()  # rows x columns matrices that its statistics use again


class Likelihood:
    """The chance of one kind of evidence, given the curves, the noise and a column's position.

    An instance holds only its own parameters. The defaults are those of evidence that says
    nothing about the curves, learns nothing, and leaves what an instrument reports as it is.
    """

    def claims(self, block: Block) -> Array | None:
        """For each cell, whether it is of this kind and so is no plain measurement."""
        return None

    def for_matrix(self, standard: PartialMatrix) -> Self:
        """Ready to be fitted to these cells."""
        return self

    def table(self, curves: Curves, noise: Noise, dtype: DTypeLike) -> Any:
        """What `log_terms` and `statistics` need of the model, computed once for all blocks."""
        return None

    def unlisted(self, table: Any) -> Array | float:
        """On the coarse grid, the chance that a column is absent from the table altogether."""
        return 0.0

    def log_terms(self, table: Any, batch: Batch) -> Terms:
        """The E-step: E[log p(evidence of column j | t)] over the curves, up to a constant."""
        return Terms()

    def statistics(self, table: Any, batch: Batch, terms: Terms, posterior: ColumnPosterior) -> Any:
        """What the M-step needs of these columns. The statistics of blocks add up."""
        return 0

    def updated(self, statistics: Any, curves: Curves, noise: Noise) -> Self:
        """The M-step of its own parameters."""
        return self

    def sums(self, statistics: Any, curves: Curves, noise: Noise) -> RowSums | None:
        """The evidence as weighted Gaussian observations, for the M-step of curves and noise."""
        return None

    def expected_log(
        self, table: Any, batch: Batch, terms: Terms, posterior: ColumnPosterior
    ) -> Array:
        """Each row's part of E[log p(evidence | t, curves)], with its constants, for the bound."""
        return np.zeros(batch.block.height)

    def report(self, y: Array, rows: Array) -> Array:
        """What an instrument shows of the values y. Applied to draws of y, this samples a cell."""
        return y

    def shift_of_mean(self, mean: Array, sd: Array, rows: Array) -> tuple[Array, Array]:
        """For Gaussian y: E[report(y) - y], and its slope in the mean of y."""
        return np.zeros(()), np.zeros(())
