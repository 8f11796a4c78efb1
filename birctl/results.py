"""What the Python functions return. Arrays are in the input's order.

Every result has `meta`: the format and birctl versions, the settings, the seed and the warnings.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from birctl.base.arrays import Array, Labels, Meta
from birctl.errors import UsageError, missing_library

if TYPE_CHECKING:
    from pandas import DataFrame


# The axes of a frame of pandas, each with its labels as text.
Axes = tuple[tuple[Labels, Any], ...]
# Marks a field of a ranking that a table has only with --full.
ONLY_IN_FULL = {"full": True}
ROW_FIGURES = "mean", "weight", "explained", "judge", "harshness", "judge_sigma", "reviews"


@dataclass(frozen=True, eq=False, kw_only=True)
class _Labelled:
    row_labels: Labels = field(repr=False)
    col_labels: Labels = field(repr=False)
    meta: Meta = field(repr=False)
    axes: Axes = field(default=(), repr=False)

    def _index(self, labels: Labels, first: int = 0) -> Any:
        """As the input's frame had them, such as integers. Its axis `first` is tried first."""
        for texts, axis in (*self.axes[first:], *self.axes[:first]):
            if texts == labels:
                return axis
            places = {text: at for at, text in enumerate(texts)}
            if len(places) == len(texts) and places.keys() >= set(labels):
                return axis[[places[label] for label in labels]]
        return _pandas().Index(list(labels))

    def _frame(self, columns: dict[str, Array], labels: Labels, first: int = 0) -> DataFrame:
        index = self._index(labels, first)
        return _pandas().DataFrame(columns, index.rename("label") if index.nlevels == 1 else index)

    def _present(self, *names: str) -> dict[str, Array]:
        return {name: array for name in names if (array := getattr(self, name)) is not None}

    def _wide(self, name: str, *choices: str) -> DataFrame:
        present, pandas = self._present(*choices), _pandas()
        if name not in present:
            raise UsageError(f"this result has no matrix {name!r}; it has {', '.join(present)}")
        values, index = present[name], self._frame({}, self.row_labels).index
        if values.ndim == 3:
            index = pandas.MultiIndex.from_product(
                [range(len(values)), index], names=["draw", "label"]
            )
        return pandas.DataFrame(
            values.reshape(len(index), -1), index, self._index(self.col_labels, 1), copy=True
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Ranking(_Labelled):
    """Per column: its position in [0, 1], its rank (1 is the highest, ties share) and its cells.

    `score` is what it would average over all rows without noise, in `meta["score_units"]`. With an
    interval, `best_rank` and `worst_rank` bound its rank, `lower` and `upper` its `theta`, and
    `score_lower` and `score_upper` its score.

    With `top`, `chance_top` is that it is truly among the best, and `call` is "in", "out" or
    "borderline". With `reference`, `lead` is its score less their mean, and `chance_ahead` is that
    the true lead is positive.
    """

    theta: Array
    rank: Array
    count: Array
    lower: Array | None = None
    upper: Array | None = None
    score: Array | None = field(default=None, metadata=ONLY_IN_FULL)
    best_rank: Array | None = field(default=None, metadata=ONLY_IN_FULL)
    worst_rank: Array | None = field(default=None, metadata=ONLY_IN_FULL)
    score_lower: Array | None = field(default=None, metadata=ONLY_IN_FULL)
    score_upper: Array | None = field(default=None, metadata=ONLY_IN_FULL)
    chance_top: Array | None = None
    call: Array | None = None
    lead: Array | None = None
    chance_ahead: Array | None = None
    lead_lower: Array | None = None
    lead_upper: Array | None = None

    def columns(self, full: bool = True) -> dict[str, Array]:
        """The arrays that it has, as a table has them: the rank, and then in the order above."""
        own = fields(self)[len(fields(_Labelled)) :]
        return self._present("rank", *(each.name for each in own if full or not each.metadata))

    def to_frame(self) -> DataFrame:
        """A line for each item, highest first."""
        first = self._present("rank", "best_rank", "worst_rank", "score", "theta", "lower", "upper")
        frame = self._frame(first | self.columns(), self.col_labels, 1)
        return frame.sort_values("rank", kind="stable")


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison(_Labelled):
    """Why two items differ: for each row, by the size of its `share`, what they have there.

    `first` and `second` are observed values, or fills where `filled` says "first", "second" or
    "both". The shares sum to `difference`, the first's score less the second's, whose interval is
    from `lower` to `upper`. `chance` is that the first truly ranks above the second.
    """

    label: Labels
    first: Array
    second: Array
    share: Array
    filled: Array
    difference: float
    lower: float
    upper: float
    chance: float

    def to_frame(self) -> DataFrame:
        """A line for each row."""
        return self._frame(self._present("first", "second", "share", "filled"), self.label)


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseEstimate(_Labelled):
    """Each row's noise level and cell count, and the characteristic function `phi` at `t`.

    `phi` is in the data's units, for a row with the median `sigma`. The joint method adds each
    row's `mean` over all items, its `weight` in the order, and the share of its variation
    `explained`. With `by`, each row also has its `judge`, and that judge's `harshness` (how far
    under the average judge they mark), `judge_sigma` and number of `reviews`.
    """

    t: Array
    phi: Array
    sigma: Array
    count: Array
    mean: Array | None = None
    weight: Array | None = None
    explained: Array | None = None
    judge: Array | None = None
    harshness: Array | None = None
    judge_sigma: Array | None = None
    reviews: Array | None = None

    def to_frame(self, full: bool = False) -> DataFrame:
        """A line for each row. `full` adds the fields from `mean` on."""
        return self._frame(self._present("sigma", "count", *ROW_FIGURES * full), self.row_labels)


@dataclass(frozen=True, eq=False, kw_only=True)
class Suggestion(_Labelled):
    """Cells to measure next, best first, by their labels.

    `gain` is what each is expected to take from the doubt: in places of the order, or with `top` in
    items that are wrongly in or out of the best.
    """

    row: Labels
    col: Labels
    gain: Array

    def to_frame(self) -> DataFrame:
        """A line for each cell."""
        return _pandas().DataFrame({"row": self.row, "col": self.col, "gain": self.gain})


@dataclass(frozen=True, eq=False, kw_only=True)
class Deconvolution(_Labelled):
    """Each row's noise-free `cdf` and `pdf` at its increasing `z`: rows x points.

    `quantiles` (rows x levels) are there if `levels` were asked for. With an interval, `lower` and
    `upper` bound them, or else the CDF, point by point.
    """

    z: Array
    cdf: Array
    pdf: Array
    levels: Array | None = None
    quantiles: Array | None = None
    lower: Array | None = None
    upper: Array | None = None

    def to_frame(self) -> DataFrame:
        """A line for each row and level, or without quantiles for each row and point."""
        columns = self._present("z", "cdf", "pdf")
        if self.levels is not None and self.quantiles is not None:
            levels = np.broadcast_to(self.levels, self.quantiles.shape)
            columns = {"level": levels, "quantile": self.quantiles}
        columns |= self._present("lower", "upper")
        labels = np.repeat(np.array(self.row_labels, object), next(iter(columns.values())).shape[1])
        return self._frame({name: array.ravel() for name, array in columns.items()}, tuple(labels))


@dataclass(frozen=True, eq=False, kw_only=True)
class Imputation(_Labelled):
    """The completed matrix, which cells were observed, and any interval.

    `draws` (N x m x n) are completed matrices for multiple imputation, with observed cells exact.
    If `cells` were asked for, each array is a vector in their order.
    With `keep_table`, `table` is the data frame itself with its gaps filled.
    With `replicates` there is one row, of true values, and `above` adds `chance_above`.
    """

    A_hat: Array
    observed: Array
    lower: Array | None = None
    upper: Array | None = None
    draws: Array | None = None
    table: Any = field(default=None, repr=False)
    chance_above: Array | None = None

    def to_frame(self, name: str = "A_hat") -> DataFrame:
        """One of the matrices; `draws` are stacked. For `cells`, a line for each."""
        names = "A_hat", "observed", "lower", "upper", "chance_above"
        if self.A_hat.ndim == 2:
            return self._wide(name, *names, "draws")
        if name == "draws" and self.draws is not None:
            return _pandas().DataFrame(self.draws.T, copy=True).rename_axis(columns="draw")
        return _pandas().DataFrame(self._present(*names))


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(_Labelled):
    """`Z` has noise and NaN gaps. The rest is its truth, named as in the other results."""

    Z: Array
    A: Array
    theta: Array
    z: Array
    cdf: Array
    t: Array
    phi: Array

    def to_frame(self, name: str = "Z") -> DataFrame:
        """The matrix `Z`, or its truth `A`."""
        return self._wide(name, "Z", "A")


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation:
    """The report of `evaluate`, in plain lists and dicts; docs/python.md lists their keys."""

    meta: Meta = field(repr=False)
    verdict: str
    explained: float
    methods: dict[str, dict[str, float]]
    coverage: dict[str, float]
    rows: list[dict[str, Any]]
    outliers: list[dict[str, Any]]
    truth: dict[str, float] | None = None
    reliability: float | None = None

    def to_frame(self) -> DataFrame:
        """A line for each method."""
        return _pandas().DataFrame.from_dict(self.methods, orient="index").rename_axis("method")


def _pandas() -> Any:
    try:
        import pandas
    except ImportError as error:
        raise missing_library(error, "to_frame") from error
    return pandas
