"""A matrix read into memory for Python callers."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from birctl.base import checks
from birctl.base.allotment import available_cpus
from birctl.base.arrays import Array, Labels
from birctl.base.text import counted
from birctl.errors import DataError, UsageError
from birctl.io.read.matrix import by_axis_names, open_source, with_options, with_own_errors
from birctl.io.read.options import ErrorOptions, ReadOptions
from birctl.io.read.pieces import transposed
from birctl.io.read.standard_errors import with_errors
from birctl.io.side_inputs import positions_of
from birctl.matrix.convert import source_from_array
from birctl.matrix.loading import held_pieces
from birctl.matrix.source import NO_INFORMATION, Held, Slab, Source
from birctl.results import Axes
from birctl.settings import PathLike

# Keys come first in a table.
KEY_COLUMNS = 4


class Matrix:
    """The observed cells and the labels of a file, with instruments in the rows."""

    _reading: Mapping[str, Any] = {}

    def __init__(self, source: Source, reading: Mapping[str, Any] | None = None) -> None:
        self._source, self._reading = source, reading or {}

    def __repr__(self) -> str:
        return f"<birctl.Matrix, {self.shape[0]} x {self.shape[1]}, {self._source.origin.name}>"

    @property
    def shape(self) -> tuple[int, int]:
        return self._source.shape

    @property
    def row_labels(self) -> Labels:
        return self._source.row_labels

    @property
    def col_labels(self) -> Labels:
        return self._source.col_labels

    def to_numpy(self) -> Array:
        """A new dense array, with NaN for the gaps and for cells such as `<0.05`."""
        dense = np.full(self.shape, np.nan)
        for load in self._source.pieces:
            values = (piece := load()).values
            if piece.marks is not None:
                values = np.where(np.isinf(piece.marks), np.nan, values)
            if isinstance(piece, Slab):
                height, width = values.shape
                dense[piece.top : piece.top + height, piece.left : piece.left + width] = values
            else:
                dense[piece.rows, piece.cols] = values
        return dense


def read_matrix(path: PathLike, **options: Any) -> Matrix:
    """Read a CSV, Parquet, NPZ or HDF5 file, wide or long, or a folder of Parquet parts.

    `options` are the command line's input options, such as `transpose=True` or `na_values=["0"]`.
    Doubts about the reading are raised as warnings by the function that the matrix is given to.
    """
    for name in options.keys() - ReadOptions.__annotations__.keys():
        known = ", ".join(ReadOptions.__annotations__)
        raise UsageError(f"unknown option {name!r}; there are {known}")
    reading = ReadOptions(**options)
    reading.refuse(["each"], "read_matrix, which gives one matrix")
    return Matrix(_in_memory(path, reading), reading.given())


def _in_memory(path: PathLike, options: ReadOptions) -> Source:
    with open_source(checks.path("path", path), options) as source:
        errors = source.errors and [Held(load()) for load in source.errors]
        pieces = held_pieces(source, available_cpus())
        return replace(
            source,
            pieces=pieces,
            errors=errors,
            table=None,
            is_shared=False,
            is_private=False,
            advise=None,
        )


def source_of(
    data: Any, options: Mapping[str, Any] | None = None, keeps_table: bool = False
) -> Source:
    """`options` are the input options for a data frame.

    Their `se` holds the standard errors: a path, a column's name, or anything that `data` can be.
    """
    reading = dict(options or {})
    se = reading.pop("se", None)
    if is_frame(data) and isinstance(se, str) and not os.path.exists(se):
        reading["se"], se = se, None
    weights = None if _is_name(reading.get("sample_weight")) else reading.pop("sample_weight", None)
    source = _source_of(data, reading, keeps_table)
    if weights is not None:
        source = replace(source, weights=_checked_weights(weights, source, data))
    if se is None:
        return source
    errors = _errors_of(se)
    if source.origin.transposed and (isinstance(se, str | os.PathLike) or is_frame(data)):
        errors = transposed(errors)
    return with_errors(source, replace(errors, origin=replace(errors.origin, name="se")))


def recorded_reading(data: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The input options as `meta` records them. Errors and weights count only if they are named."""
    named = {k: v for k, v in options.items() if k not in ("se", "sample_weight") or _is_name(v)}
    return {**(data._reading if isinstance(data, Matrix) else {}), **ReadOptions(**named).given()}


def _is_name(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _checked_weights(weights: Any, source: Source, data: Any) -> Array:
    """One for each item, in their order. A series of pandas is matched by its labels."""
    labels = source.col_labels
    try:
        values: Array = np.ma.filled(np.ma.asarray(weights, float), np.nan)
    except (TypeError, ValueError):
        raise UsageError("--sample-weight must name a column, or be an array of numbers") from None
    if hasattr(weights, "iloc") and values.ndim == 1 and is_frame(data):
        from birctl.io.read.frames import labels_of

        if (own := labels_of(weights.index)) != labels and set(own) >= set(labels):
            values = values[positions_of(labels, own, "sample_weight")]
    if values.shape != (len(labels),):
        raise DataError(
            f"sample_weight: has the shape {values.shape}; give one weight for each of the "
            f"{counted(len(labels), 'item')}"
        )
    for at in np.flatnonzero(~(values >= 0) | np.isinf(values))[:1]:
        raise DataError(
            f"sample_weight: that of item {labels[at]!r} is {values[at]:g}; give each item a "
            "number, 0 or more"
        )
    return np.asarray(values)


def _errors_of(se: Any) -> Source:
    if isinstance(se, str | os.PathLike):
        return _in_memory(se, ErrorOptions())
    if is_frame(se):
        from birctl.io.read.frames import source_from_frame

        return with_options(source_from_frame(se, ErrorOptions()), ErrorOptions())
    if not (isinstance(se, Matrix) or hasattr(se, "tocoo")):
        with suppress(TypeError, ValueError):  # what holds no numbers gets its message below
            se = np.minimum(se, NO_INFORMATION)
    return _source_of(se, {}, False)


def is_frame(data: Any) -> bool:
    """Whether this is a table of pandas, polars or Arrow."""
    return hasattr(data, "columns") and (
        hasattr(data, "iloc") or hasattr(data, "__arrow_c_stream__")
    )


def is_labelled_array(data: Any) -> bool:
    """Whether this is a matrix of xarray's."""
    return hasattr(data, "to_pandas") and len(getattr(data, "dims", ())) == 2


def axes_of(frame: Any) -> Axes:
    """What labels may have come from in a frame of pandas, so that `to_frame` can give it back."""
    frame = frame.to_pandas() if is_labelled_array(frame) else frame
    if not (is_frame(frame) and hasattr(frame, "iloc")):
        return ()
    from birctl.io.read.frames import labels_of

    whole = [
        column for _, column in frame.iloc[:, :KEY_COLUMNS].items() if column.dtype.kind in "iu"
    ]
    keys = [
        type(frame.columns[:0].astype(object))(column.unique())
        for column in whole
        if frame.columns.nlevels == 1
    ]
    return tuple((labels_of(axis), axis) for axis in (frame.index, frame.columns, *keys))


def _source_of(data: Any, reading: Mapping[str, Any], keeps_table: bool) -> Source:
    if is_frame(data):
        from birctl.io.read.frames import source_from_frame

        options = ReadOptions(**reading)
        source = with_options(source_from_frame(data, options, keeps_table), options)
        if options.se is not None and source.errors is None:
            source = with_own_errors(source, options.se)
        return transposed(source) if options.transposes else source
    if is_labelled_array(data):
        from birctl.io.read.frames import plain_matrix

        options = ReadOptions(**reading)
        options.refuse(["values", "recode", "levels", "sample_weight"], "a DataArray")
        source = plain_matrix(data.to_pandas(), options.notation())
        options = by_axis_names(source, options)
        source = with_options(source, options)
        return transposed(source) if options.transposes else source
    for name in reading:
        raise UsageError(
            f"the option {name!r} needs a data frame; for a file it belongs to read_matrix, and an "
            "array is taken as it is"
        )
    if isinstance(data, Matrix):
        return data._source
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise DataError(f"{data}: is a path, not a matrix; read it with birctl.read_matrix first")
    return source_from_array(data)
