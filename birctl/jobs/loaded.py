"""A matrix read into memory for Python callers."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np

from birctl.base import checks
from birctl.base.allotment import available_cpus
from birctl.base.arrays import Array, Labels
from birctl.errors import DataError, UsageError
from birctl.io.read.matrix import open_source
from birctl.io.read.options import ReadOptions
from birctl.io.read.pieces import transposed
from birctl.io.read.standard_errors import with_errors
from birctl.matrix.convert import source_from_array
from birctl.matrix.loading import held_pieces
from birctl.matrix.source import Held, Slab, Source
from birctl.settings import PathLike


class Matrix:
    """The observed cells and the labels of a file, with instruments in the rows."""

    def __init__(self, source: Source) -> None:
        self._source = source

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
    with open_source(checks.path("path", path), ReadOptions(**options)) as source:
        errors = source.errors and [Held(load()) for load in source.errors]
        return Matrix(replace(source, pieces=held_pieces(source, available_cpus()), errors=errors))


def source_of(data: Any, se: Any = None) -> Source:
    """`se` holds the standard errors: a path, or anything that `data` can be."""
    if se is None:
        return _source_of(data)
    errors = read_matrix(se) if isinstance(se, str | os.PathLike) else se
    source, errors = _source_of(data), _source_of(errors)
    if isinstance(se, str | os.PathLike) and source.origin.transposed:
        errors = transposed(errors)
    return with_errors(source, replace(errors, origin=replace(errors.origin, name="se")))


def _source_of(data: Any) -> Source:
    if isinstance(data, Matrix):
        return data._source
    if hasattr(data, "columns") and hasattr(data, "iloc"):
        from birctl.io.read.frames import source_from_frame

        return source_from_frame(data)
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise DataError(f"{data}: is a path, not a matrix; read it with birctl.read_matrix first")
    return source_from_array(data)
