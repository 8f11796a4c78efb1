"""A run of whole columns, and the products that every estimator is made of."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import field, replace
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.matrix.source import Cells

# Above this share of observed cells BLAS beats a sparse product, at a bounded cost in memory.
DENSE_SHARE = 0.1
# Below this size a dense product takes less time than importing scipy.sparse.
SMALL_AREA = 1 << 19
GATHER_SIZE = 1 << 19
# A tall, narrow block spends its time on its rows, so keeping its operators would only cost memory.
TALL_ROWS, LEAST_KEPT_WIDTH = 50_000, 32


@frozen
class Block:
    """The observed cells of columns `left` to `left + width`, sorted by row and then column.

    `cols` count from the block's left edge. `marks` say more of a cell than its value does. A
    finite mark from 0 up is its known standard error, and -k says that it is the mean of k values.
    NaN says nothing, and -inf or inf that the cell lies under or over its value, as `<0.05` does.
    """

    height: int
    left: int
    width: int
    rows: Array
    cols: Array
    values: Array
    marks: Array | None = None
    _operators: dict[str, Any] = field(default_factory=dict, init=False, repr=False)
    # What depends only on where the cells are, and so is shared with blocks of other values.
    _pattern: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        place = self.height, self.left, self.width
        return Block, (*place, self.rows, self.cols, self.values, self.marks)

    def __sizeof__(self) -> int:
        # Dask sends a task to where its largest input lies, and measures inputs by this.
        return int(self.rows.nbytes + self.cols.nbytes + self.values.nbytes)

    @property
    def span(self) -> slice:
        """This block's share of an array with one entry per column of the matrix."""
        return slice(self.left, self.left + self.width)

    @property
    def errors(self) -> Array | None:
        """Each cell's known standard error, or None if they have none."""
        if self.marks is None or not (known := (self.marks >= 0) & (self.marks < np.inf)).any():
            return None
        return np.where(known, self.marks, 0)

    @property
    def repeats(self) -> Array | float:
        """How many values each cell is the mean of."""
        if self.marks is None:
            return 1.0
        return np.where((self.marks < 0) & (self.marks > -np.inf), -self.marks, 1)

    @property
    def sides(self) -> Array | None:
        """1 for a cell under its own limit, -1 for one over it, else 0. None if none has one."""
        if self.marks is None or not (past := np.isinf(self.marks)).any():
            return None
        return np.where(past, -np.sign(self.marks), 0)

    def without_limits(self) -> Block:
        """Only the cells whose values were measured."""
        return self if (sides := self.sides) is None else self.only(sides == 0)

    @property
    def is_dense(self) -> bool:
        area = self.height * self.width
        return area <= SMALL_AREA or len(self.values) >= DENSE_SHARE * area

    def cells(self) -> Cells:
        """With columns counted from the matrix's left edge."""
        return Cells(self.rows, self.cols + self.left, self.values, self.marks)

    def with_values(self, values: Array, marks: Array | None = None) -> Block:
        """The same cells with other values, and with other `marks` if they are given."""
        block = replace(self, values=values, marks=self.marks if marks is None else marks)
        object.__setattr__(block, "_pattern", self._pattern)
        return block

    def mapped(self, values: Array, slopes: Callable[[], Array]) -> Block:
        """The cells under a monotone map with these slopes, which errors and limits follow."""
        if (marks := self.marks) is None:
            return self.with_values(values)
        found = slopes()
        sizes = np.where(marks >= 0, np.abs(found), 1)
        return self.with_values(
            values, marks * np.where(np.isinf(marks), np.copysign(1, found), sizes)
        )

    def only(self, keep: Array) -> Block:
        """The same columns with only the cells where `keep` is true."""
        rows, cols, values = self.rows[keep], self.cols[keep], self.values[keep]
        marks = None if self.marks is None else self.marks[keep]
        return replace(self, rows=rows, cols=cols, values=values, marks=marks)

    def columns(self, start: int, stop: int) -> Block:
        """A narrower block; the limits count from this block's left edge."""
        if (start, stop) == (0, self.width):
            return self
        part = self.only(np.flatnonzero((self.cols >= start) & (self.cols < stop)))
        return replace(part, left=self.left + start, width=stop - start, cols=part.cols - start)

    def compressed(self, keep: Array) -> Block:
        """Only the columns where `keep` is true, numbered anew."""
        if keep.all():
            return replace(self, left=0)
        part = self.only(np.flatnonzero(keep[self.cols]))
        numbers = np.cumsum(keep, dtype=self.cols.dtype) - 1
        return replace(part, left=0, width=int(np.count_nonzero(keep)), cols=numbers[part.cols])

    def at(self, rows: Array, cols: Array) -> Array:
        """The values of these cells, and NaN for those that were not observed."""
        keys = np.append(self.rows * np.int64(self.width) + self.cols, np.iinfo(np.int64).max)
        wanted = rows * np.int64(self.width) + cols
        found = np.searchsorted(keys, wanted)
        return np.where(keys[found] == wanted, np.append(self.values, np.nan)[found], np.nan)

    @property
    def row_starts(self) -> Array:
        """Where each row's cells begin, and where the last row's end."""
        return self._shared(
            "row starts",
            lambda: np.searchsorted(self.rows, np.arange(self.height + 1, dtype=self.rows.dtype)),
        )

    def row_reduce(self, operation: np.ufunc, per_cell: Array, empty: float) -> Array:
        result = np.full(self.height, empty)
        seen = self.row_sums() > 0
        result[seen] = operation.reduceat(per_cell, self.row_starts[:-1][seen], dtype=float)
        return result

    def row_sums(self, per_cell: Array | None = None) -> Array:
        """The sum in each row of a value per cell; without one, the count."""
        if per_cell is None:
            return self._shared("row counts", lambda: np.diff(self.row_starts))
        return self.row_reduce(np.add, per_cell, 0.0)

    def row_means(self, per_cell: Array) -> Array:
        """0 for an empty row."""
        return np.asarray(self.row_sums(per_cell) / np.maximum(self.row_sums(), 1))

    def col_reduce(self, operation: np.ufunc, per_row: Array, empty: int) -> Array:
        """Such as the largest `per_row` among the rows that saw each column."""
        result = np.full(self.width, empty, per_row.dtype)
        operation.at(result, self.cols, self.of_rows(per_row))
        return result

    def col_sums(self, per_cell: Array | None = None) -> Array:
        if per_cell is None:
            return self._shared(
                "column counts", lambda: np.bincount(self.cols, minlength=self.width)
            )
        return np.bincount(self.cols, per_cell, self.width)

    def col_means(self, per_cell: Array) -> Array:
        """0 for an empty column."""
        return np.asarray(self.col_sums(per_cell) / np.maximum(self.col_sums(), 1))

    def col_medians(self) -> Array:
        """Of two middle values, the one nearer zero; 0 for an empty column."""
        order = np.argsort(self.values)
        # Narrow integers get a radix sort.
        order = order[
            np.argsort(self.cols[order].astype(np.min_scalar_type(self.width)), kind="stable")
        ]
        ordered = np.append(self.values[order], 0)
        counts = self.col_sums()
        starts = np.cumsum(counts) - counts
        low, high = ordered[starts + (counts - 1) // 2], ordered[starts + counts // 2]
        return np.where(counts > 0, np.clip(0, low, high), 0)

    def of_rows(self, per_row: Array) -> Array:
        """`per_row[self.rows]`, faster."""
        return np.repeat(per_row, self.row_sums())

    def of_columns(self, per_column: Array) -> Array:
        """Each cell's entry of an array over all the matrix's columns."""
        return np.asarray(per_column[self.span][self.cols])

    def spread(self, per_cell: Array | float, fill: float = 0, dtype: DTypeLike = float) -> Array:
        """A dense height x width array with `per_cell` at the observed cells."""
        area = self.height * self.width
        dense = np.full(area, fill, dtype) if fill else np.zeros(area, dtype)
        dense[self._flat_index] = per_cell
        return dense.reshape(self.height, self.width)

    def operator(self, per_cell: Array, dtype: DTypeLike = float) -> Any:
        """A height x width matrix, dense or sparse by density, to use with `@` and `.T @`."""
        if self.is_dense:
            return self.spread(per_cell, dtype=dtype)
        from scipy.sparse import csr_array

        starts = self.row_starts.astype(self.cols.dtype)
        return csr_array((per_cell.astype(dtype), self.cols, starts), (self.height, self.width))

    def mask_and_values(self, dtype: DTypeLike = float) -> tuple[Any, Any]:
        """The operators of the mask and of the values, kept for the next round."""
        name = np.dtype(dtype).name
        kept = self._operators.get(name)
        if kept is None:
            mask = self.operator(np.ones(len(self.values), dtype), dtype)
            kept = mask, self.operator(self.values, dtype)
            self._operators.clear()
            if self.width >= LEAST_KEPT_WIDTH or self.height < TALL_ROWS:
                self._operators[name] = kept
        return kept[0], kept[1]

    def linear_to_columns(self, offsets: Array, slopes: Array) -> Array:
        """For each column, the sum over its cells of `offsets[row] + value * slopes[row]`."""
        mask, values = self.mask_and_values()
        if self.is_dense:
            return np.asarray(np.vstack([mask, values]).T @ np.vstack([offsets, slopes]))
        return np.asarray(mask.T @ offsets + values.T @ slopes)

    def products(self, by_row: Array, by_col: Array) -> Array:
        """`by_row @ by_col.T` at the observed cells only."""
        if self.is_dense:
            result: Array = (by_row @ by_col.T).take(self._flat_index)
            return result
        return paired_products(by_row, by_col, self.rows, self.cols)

    def _shared(self, name: str, make: Callable[[], Array]) -> Array:
        if (kept := self._pattern.get(name)) is None:
            kept = self._pattern[name] = make()
            kept.flags.writeable = False
        return cast(Array, kept)

    @property
    def _flat_index(self) -> Array:
        return self._shared("flat index", lambda: self.rows * np.int64(self.width) + self.cols)


def paired_products(by_row: Array, by_col: Array, rows: Array, cols: Array) -> Array:
    """The entries `(rows, cols)` of `by_row @ by_col.T`, without forming it."""
    result = np.empty(len(rows))
    step = max(1, GATHER_SIZE // by_row.shape[1])
    for start in range(0, len(rows), step):
        part = slice(start, start + step)
        result[part] = np.einsum("ck,ck->c", by_row[rows[part]], by_col[cols[part]])
    return result
