"""A data frame of pandas, polars or Arrow as a source. Neither library is ever imported.

It is read as a Parquet table would be, so that its columns get the same roles.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from birctl.base.arrays import Labels
from birctl.io.read.limits import check_shape
from birctl.io.read.notation import Notation, refuse_infinite
from birctl.io.read.options import ReadOptions
from birctl.io.read.parquet.parts import Field, Part, RowReader
from birctl.io.read.parquet.source import read_table
from birctl.io.read.parquet.table import ParquetTable
from birctl.io.read.table import arrow
from birctl.io.read.table.layout import with_long_doubt
from birctl.io.read.table.sample import MOST_DESCRIBED, Sample
from birctl.matrix.source import Held, Origin, Slab, Source

_NAME = "the data frame"
_UNNAMED = "__index_level_{}__"


def is_pandas(data: Any) -> bool:
    return hasattr(data, "columns") and hasattr(data, "iloc")


def source_from_frame(frame: Any, options: ReadOptions, keeps_table: bool = False) -> Source:
    """The frame's values, copied. An index holds the labels, unless it only counts the lines."""
    if is_pandas(frame):
        check_shape(_NAME, *frame.shape)
        kinds = {dtype.kind for dtype in frame.dtypes}
        is_plain = kinds == {"f"} or (kinds <= set("fiu") and frame.shape[1] > MOST_DESCRIBED)
        if is_plain and vars(options) == vars(ReadOptions()) and not keeps_table:
            return plain_matrix(frame, options.notation())
    source = read_table(FrameTable(frame), options, None)
    titles = source.origin.titles
    if is_pandas(frame) and source.origin.layout == "wide":
        titles = titles[0], str(frame.columns.name or "")
    pieces = [Held(load()) for load in source.pieces]
    return replace(source, pieces=pieces, origin=replace(source.origin, titles=titles))


def labels_of(index: Any) -> Labels:
    """The labels of an axis of pandas. The levels of a MultiIndex are joined by slashes."""
    levels = (_texts(index.get_level_values(k)) for k in range(index.nlevels))
    return tuple(map("/".join, zip(*levels, strict=True)))


def plain_matrix(frame: Any, notation: Notation) -> Source:
    """Without Arrow, which pays for every column."""
    rows, cols = labels_of(frame.index), labels_of(frame.columns)
    values = notation.to_floats(np.array(frame.to_numpy(np.float64, na_value=np.nan), order="F"))
    refuse_infinite(values, lambda i, j: f"{_NAME}, row {rows[i]!r}, column {cols[j]!r}")
    title = "label" if frame.index.name is None else str(frame.index.name)
    origin = Origin(_NAME, label_title=title, titles=(title, str(frame.columns.name or "")))
    return with_long_doubt(Source(rows, cols, [Held(Slab(0, 0, values))], origin))


def _texts(level: Any) -> Labels:
    if level.dtype == np.float32:
        level = level.to_numpy()  # whose elements, unlike an index's, keep their short spelling
    return tuple(map(str, level.astype(str) if level.dtype.kind == "M" else level))


def dense(series: Any) -> Any:
    return series.sparse.to_dense() if hasattr(series.dtype, "fill_value") else series


def _column(series: Any) -> pa.Array:
    """Cells of mixed kinds become text, which may still spell numbers."""
    series = dense(series)
    try:
        if arrow.is_flat((array := pa.array(series, from_pandas=True)).type):
            return arrow.joined(array)
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        pass
    pairs = zip(series, series.isna(), strict=True)
    return arrow.text_array("" if absent else str(cell) for cell, absent in pairs)


@dataclass(frozen=True)
class _FramePart(Part):
    index: Any = None

    def place(self, row: int, column: str) -> str:
        label = row if self.index is None else labels_of(self.index[row : row + 1])[0]
        return f"{self.name}, row {label!r}, column {column!r}"


class _FrameReader(RowReader):
    def __init__(self, columns: dict[Field, pa.ChunkedArray]) -> None:
        self._columns = columns

    def read(
        self, part: Part, fields: Sequence[Field], rows: range, **_: bool
    ) -> list[pa.ChunkedArray]:
        unstored, run = part.unstored(rows), slice(rows.start, rows.stop)
        return [self._columns[x][run] if x in self._columns else unstored[x.name] for x in fields]


class FrameTable(ParquetTable):
    """The frame's own columns begin at `first`, after any levels of its index."""

    def __init__(self, frame: Any) -> None:
        self.first = 0
        index, self.pandas_index = frame.index if is_pandas(frame) else None, []
        if index is None:
            table = _plain_table(pa.table(frame))
        else:
            names, columns = list(labels_of(frame.columns)), [_column(x) for _, x in frame.items()]
            if type(index).__name__ == "RangeIndex":
                parts = "name", "start", "stop", "step"
                self.pandas_index = [{part: getattr(index, part) for part in parts}]
            elif index.names == [None] and index.dtype.kind in "iu":
                # Such an index is what filtering leaves. It goes last, so that @1 stays as it was.
                self.pandas_index = [_UNNAMED.format(0)]
                names, columns = names + self.pandas_index, [*columns, _column(index)]
            else:
                titles = [
                    _UNNAMED.format(k) if x is None else str(x) for k, x in enumerate(index.names)
                ]
                levels = (_texts(index.get_level_values(k)) for k in range(index.nlevels))
                names, columns = titles + names, [*map(arrow.text_array, levels), *columns]
                self.pandas_index, self.first = list(titles), len(titles)
            table = pa.Table.from_arrays(columns, names=names)
        check_shape(_NAME, table.num_rows, table.num_columns)
        self._describe(
            _NAME, [_FramePart(Path(), _NAME, table.num_rows, index=index)], table.schema
        )
        self.reader = _FrameReader(dict(zip(self.fields, table.columns, strict=True)))

    def sample(self, notation: Notation) -> Sample:
        return replace(super().sample(notation), is_frame=True)


def _plain_table(table: pa.Table) -> pa.Table:
    """polars gives its text as views, on which few of Arrow's functions work."""
    columns = []
    for column in table.columns:
        if "string_view" in str(column.type) and arrow.is_flat(column.type):
            column = _without_views(column)
        columns.append(column)
    return pa.Table.from_arrays(columns, names=table.column_names)


def _without_views(column: pa.ChunkedArray) -> pa.ChunkedArray:
    with suppress(pa.ArrowNotImplementedError):  # before pyarrow 18
        if not pa.types.is_dictionary(column.type):
            return column.cast(pa.large_string())
    text = pa.chunked_array([column.to_pylist()], pa.large_string())
    return text.dictionary_encode() if pa.types.is_dictionary(column.type) else text
