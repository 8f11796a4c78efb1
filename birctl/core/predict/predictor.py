"""What a predictor of cells is, what it is fitted to, and how it sees a block of columns.

A new predictor is a class in a file of its own. `validation.py` lists it, and `joint/saving.py`
declares what is saved of it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from birctl.base.arrays import Array, T
from birctl.base.frozen import frozen
from birctl.base.journal import Tick
from birctl.core.model.column_posterior import ColumnPosterior
from birctl.core.model.posterior import Posterior, Signal
from birctl.core.prepare.keys import Dice
from birctl.core.prepare.prepared import Prepared
from birctl.core.stats.censoring import Limit
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.predictions import Query
from birctl.matrix.series import Known, Timeline

# Gives one simulated error at each cell that is asked for, over its sd.
Errors = Callable[[Dice], Array]


class Prediction(NamedTuple):
    """Of what an instrument would report at some cells, in standard units."""

    mean: Array
    variance: Array


class CensoredCells(NamedTuple):
    """The cells `where`, of which it is known only that each lies past its `limit`."""

    where: Array
    limit: Limit

    def of(self, *per_cell: Array) -> list[Array]:
        """Each array, which broadcasts to all the cells that are asked for, at these alone."""
        return [np.broadcast_to(each, self.where.shape)[self.where] for each in per_cell]


class Series(NamedTuple):
    """Under --time: the keys of the cells that are asked for, and the known cells around them."""

    timeline: Timeline
    keys: Array
    known: Known


@frozen
class Columns:
    """A block in standard units and the cells that are asked for. Each view is computed once.

    `present` is the block before any cells were held out, which are therefore no gaps.
    """

    posterior: Posterior
    standard: Block
    query: Query
    present: Block | None = None
    series: Series | None = None
    _views: dict[Any, Any] = field(default_factory=dict, init=False)

    def once(self, key: Any, make: Callable[[], T]) -> T:
        """For a view that several predictors share."""
        if key not in self._views:
            self._views[key] = make()
        return cast(T, self._views[key])

    @cached_property
    def placed(self) -> ColumnPosterior:
        """Each column's position."""
        return self.posterior.e_step.place(self.standard, present=self.present).posterior

    @cached_property
    def signal(self) -> Signal:
        """What the monotone fit says of the cells that are asked for."""
        return self.posterior.signal(self.placed.moments, self.query)

    @cached_property
    def tame(self) -> Block:
        """The cells without gross outliers, to which only the monotone fit is robust."""
        return self.posterior.without_outliers(self.standard)

    @cached_property
    def censored(self) -> CensoredCells | None:
        """Among the cells that are asked for."""
        return censored_cells(self.posterior, self.standard, self.query, self.present)


def censored_cells(
    posterior: Posterior, standard: Block, query: Query, present: Block | None = None
) -> CensoredCells | None:
    """Gaps under a detection limit, and cells such as <0.05. None if there can be none."""
    if not posterior.limit and standard.sides is None:
        return None
    of_rows = posterior.limit or Limit(*np.zeros((len(Limit._fields), standard.height)))
    where = np.isnan(query.given(present or standard)) & (of_rows.side[query.rows] != 0)
    if standard.sides is not None:
        sides = np.nan_to_num(query.given(standard.with_values(standard.sides)))
        where |= sides != 0
    limit = of_rows.at(np.broadcast_to(query.rows, where.shape)[where])
    if standard.sides is not None:
        own = Limit.sharp(query.given(standard)[where], sides[where])
        limit = Limit(*np.where(own.side != 0, own, limit))
    return CensoredCells(where, limit)


class Predictor(ABC):
    """A model of the standard values. It predicts a censored cell from all but that cell itself."""

    name: ClassVar[str]
    in_time: ClassVar[bool] = False  # it goes by the cell's own series, and needs no curve there

    @classmethod
    @abstractmethod
    def fit(cls, training: Training) -> Predictor | None:
        """None if it does not suit the table."""

    @abstractmethod
    def predict(self, columns: Columns) -> Prediction:
        """At the cells that are asked for."""

    @abstractmethod
    def errors(self, columns: Columns) -> Errors:
        """Simulates the errors of that prediction, with the correlations that they have."""

    @property
    def depth(self) -> int:
        """How many working numbers it needs for each column."""
        return 1


@frozen
class Training:
    """Cells on the scale of the fit, with their monotone fit. A fold knows the `whole` table."""

    prepared: Prepared
    posterior: Posterior
    tick: Tick
    whole: Training | None = None
    timeline: Timeline | None = None
    _fitted: dict[type, Any] = field(default_factory=dict, init=False)

    def fitted(self, kind: type[T]) -> T | None:
        """Each kind is fitted once, since some build on others."""
        if kind not in self._fitted:
            self._fitted[kind] = cast(Predictor, kind).fit(self)
        return cast(T | None, self._fitted[kind])

    @property
    def can_compare_rows(self) -> bool:
        """Whether rows can be predicted from each other's values."""
        counts = self.prepared.rows.counts[self.posterior.cells > 0]
        return len(counts) > 1 and bool(counts.max() > 1)

    @cached_property
    def tame(self) -> PartialMatrix:
        """The cells in standard units, without gross outliers."""
        standard = self.prepared.matrix.derive(self.posterior.scaling.standardise)
        return standard.derive(self.posterior.without_outliers)
