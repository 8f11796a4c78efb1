"""Replicates in one column of values, where an item has a line for each."""

from dataclasses import replace

import numpy as np

from birctl.base.arrays import Array, position_labels
from birctl.errors import DataError
from birctl.io.read.pieces import Loader, changed, transposed
from birctl.matrix.partition import as_cells
from birctl.matrix.source import Cells, Source


def with_repeats_as_rows(source: Source, states_noise: bool) -> Source:
    """An item's k-th line goes into row k. Any other table stays as it is."""
    origin = source.origin
    if origin.layout == "wide" and source.shape[1] == 1 and not origin.is_oriented:
        labels = source.row_labels
        if len(set(labels)) < len(labels) or (
            states_noise and labels != position_labels(len(labels))
        ):
            source = transposed(source)
    origin, numbers = source.origin, dict[str, int]()
    if not (origin.layout == "wide" and origin.transposed and source.shape[0] == 1):
        return source
    cols = np.array([numbers.setdefault(label, len(numbers)) for label in source.col_labels])
    order, rows = np.argsort(cols, kind="stable"), np.empty(len(cols), int)
    rows[order] = np.arange(len(cols)) - np.searchsorted(cols[order], cols[order])
    weights = None if source.weights is None else source.weights[rows == 0]
    if weights is not None and (differs := weights[cols] != source.weights).any():
        raise DataError(
            f"{origin.name}: the lines of {source.col_labels[differs.argmax()]!r} have different "
            "sampling weights; give each item one"
        )
    # That an item has several lines is now explained.
    doubts = () if origin.is_doubted else origin.warnings
    return replace(
        changed(source, _load_stacked, rows, cols),
        row_labels=tuple(f"{source.row_labels[0]} {k + 1}" for k in range(rows.max() + 1)),
        col_labels=tuple(numbers),
        origin=replace(
            origin, warnings=doubts, is_doubted=False, is_oriented=True, other_reading=""
        ),
        weights=weights,
    )


def _load_stacked(load: Loader, rows: Array, cols: Array) -> Cells:
    cells = as_cells(load())
    return replace(cells, rows=rows[cells.cols], cols=cols[cells.cols])
