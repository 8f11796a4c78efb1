"""Sources from what Python callers hold: arrays, masked arrays and SciPy sparse arrays."""

from __future__ import annotations

from typing import Any

import numpy as np

from birctl.base.arrays import Array, position_labels
from birctl.errors import DataError
from birctl.matrix.source import Cells, Held, Origin, Piece, Slab, Source


def source_from_array(data: Any) -> Source:
    """NaN and masked entries are missing. In a sparse array, what is stored is observed."""
    if hasattr(data, "tocoo"):
        piece: Piece = _stored_cells(data)
        shape = data.shape
    else:
        piece = Slab(0, 0, _dense_values(data))
        shape = piece.values.shape
    labels = position_labels(shape[0]), position_labels(shape[1])
    has_integers = getattr(getattr(data, "dtype", None), "kind", "") in ("i", "u")
    return Source(*labels, [Held(piece)], Origin(has_integers=has_integers))


def _dense_values(data: Any) -> Array:
    try:
        given = np.asarray(data)
    except ValueError as error:
        raise DataError(f"the matrix is not a rectangle of numbers: {error}") from None
    if given.ndim > 2:
        axes = dict(data.sizes) if hasattr(data, "sizes") else given.shape  # xarray names them
        raise DataError(
            f"the matrix must have 2 dimensions, got {given.ndim}: {axes}; "
            "take one slice, as with values[0]"
        )
    _require_matrix(given.ndim)
    values = _as_floats(given)
    if hasattr(data, "filled"):
        values = np.where(np.ma.getmaskarray(data), np.nan, values)
    if np.isinf(values).any():
        raise _infinite(*np.argwhere(np.isinf(values))[0])
    return values


def _stored_cells(data: Any) -> Cells:
    _require_matrix(data.ndim)
    if data.format == "dia":
        raise DataError(
            "the matrix is in DIA format, which cannot tell a stored zero from a missing cell; "
            "build it as COO or CSR"
        )
    stored = data.tocoo()
    values = _as_floats(stored.data)
    if np.isinf(values).any():
        at = np.argmax(np.isinf(values))
        raise _infinite(stored.row[at], stored.col[at])
    seen = ~np.isnan(values)
    return Cells(stored.row[seen], stored.col[seen], values[seen])


def _as_floats(given: Array) -> Array:
    try:
        if given.dtype.kind in "biufO":
            return given.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise DataError(f"the matrix must hold real numbers: {error}") from None
    raise DataError(f"the matrix must hold real numbers, got {given.dtype}")


def _require_matrix(dimensions: int) -> None:
    if dimensions != 2:
        raise DataError(
            f"the matrix must have 2 dimensions, got {dimensions}; "
            "give a single sample as one row, with values[None, :]"
        )


def _infinite(row: int, col: int) -> DataError:
    return DataError(
        f"the matrix is infinite at row {row}, column {col}; use NaN for a missing cell"
    )
