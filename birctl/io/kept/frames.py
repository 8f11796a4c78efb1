"""A copy of a data frame with its gaps filled. Its library is never imported."""

import sys
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa

from birctl.base.arrays import Array
from birctl.io.kept.columns import KeptColumns
from birctl.io.kept.runs import Filled
from birctl.io.kept.table import DRAW, FilledTable
from birctl.io.read.frames import FrameTable, dense, is_pandas
from birctl.io.read.parquet.schemas import pandas_type
from birctl.io.read.table import arrow


def filled_frame(frame: Any, filled: FilledTable) -> Any:
    """Only the columns with a fill are touched, so all others keep their types, however odd."""
    by_draw = groupby(filled.tables(), lambda pair: pair[1].draw)
    copies = [_copy(frame, filled, list(pairs)) for _, pairs in by_draw]
    return _stacked(copies) if filled.has_draws else copies[0]


def _stacked(copies: list[Any]) -> Any:
    """Under a first column `draw`."""
    numbers = np.repeat(np.arange(len(copies)), len(copies[0]))
    if isinstance(copies[0], pa.Table):
        return pa.concat_tables(copies).add_column(0, DRAW, arrow.number_array(numbers))
    library = sys.modules["pandas" if is_pandas(copies[0]) else "polars"]
    whole = library.concat(copies)
    if not is_pandas(whole):
        return whole.insert_column(0, library.Series(DRAW, numbers))
    whole.insert(0, DRAW, numbers)
    return whole


def _copy(frame: Any, filled: FilledTable, pairs: list[tuple[pa.Table, Filled]]) -> Any:
    assert isinstance(filled.kept, KeptColumns)
    read = filled.kept.table
    assert isinstance(read, FrameTable)
    tables, runs = zip(*pairs, strict=True)
    whole, has_fill = pa.concat_tables(tables), ~np.isnan(np.vstack([run.fills for run in runs]))
    is_arrow = isinstance(frame, pa.Table | pa.RecordBatch)
    copy = frame.copy() if is_pandas(frame) else pa.table(frame) if is_arrow else frame.clone()
    for j, k in filled.columns.items():
        if j < read.first or j - read.first >= frame.shape[1] or not has_fill[:, k].any():
            continue
        column, is_wider = whole.column(j), whole.field(j).type != read.schema.field(j).type
        if is_pandas(frame):
            own = frame.iloc[:, j - read.first]
            copy.isetitem(j - read.first, _pandas_column(own, column, has_fill[:, k], is_wider))
        elif is_arrow:
            own = copy.field(j)
            field = whole.field(j) if is_wider or "view" in str(own.type) else own
            copy = copy.set_column(j, field, column)
        else:
            own = type(frame)(whole.select([j])).to_series()
            copy = copy.with_columns(own if is_wider else own.cast(frame.dtypes[j]))
    return copy


def _pandas_column(own: Any, column: pa.ChunkedArray, has_fill: Array, is_wider: bool) -> Any:
    new = column.to_pandas(integer_object_nulls=True).set_axis(own.index)
    if own.dtype == object:
        if not pa.types.is_decimal(column.type) and not all(
            isinstance(x, str) for x in own.dropna()
        ):
            # Cells of mixed kinds were read as text, in which a number was spelled.
            new = new.map(_number_if_any)
        return own.where(~has_fill, new.astype(object))
    if not is_wider:
        return new.astype(dense(own).dtype).astype(own.dtype)
    return new.astype(pandas_type(column.type, str(own.dtype))) if not column.null_count else new


def _number_if_any(cell: Any) -> Any:
    try:
        return float(cell) if isinstance(cell, str) else cell
    except ValueError:
        return cell
