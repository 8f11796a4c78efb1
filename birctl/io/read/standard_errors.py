"""Join a source of standard errors to the source of the values, by label."""

from dataclasses import replace
from functools import partial

import numpy as np

from birctl.base.arrays import Array, Labels, position_labels
from birctl.base.text import counted, name_some
from birctl.errors import DataError, UsageError
from birctl.io.read.pieces import Loader, with_columns
from birctl.matrix.partition import as_cells
from birctl.matrix.source import Cells, Source


def with_errors(source: Source, errors: Source) -> Source:
    """`errors` may have further rows and columns. An axis without labels is matched by position."""
    rows = _places(errors.row_labels, source.row_labels, errors.origin.name, "row")
    cols = _places(errors.col_labels, source.col_labels, errors.origin.name, "column")
    loaders = [partial(_load_placed, load, rows, cols) for load in errors.pieces]
    return replace(source, errors=loaders)


def with_error_columns(source: Source, named: list[int]) -> Source:
    """The `named` columns of a wide table hold the errors of the others, in the same order."""
    labels = source.col_labels
    others = sorted(set(range(len(labels))) - set(named))
    if len(named) != len(others):
        values = name_some([labels[j] for j in others])
        raise UsageError(
            f"{source.origin.name}: --se matches {counted(len(named), 'column')} for "
            f"{counted(len(others), 'column')} of values, {values}; "
            "each needs its own, so choose the values with --values"
        )
    for error, value in zip(named, others, strict=True) if len(named) > 1 else ():
        if labels[value].strip() not in labels[error]:
            raise UsageError(
                f"{source.origin.name}: --se would take {labels[error]!r} for the errors of "
                f"{labels[value]!r}; name each after its values, and keep them in the same order"
            )
    return replace(with_columns(source, others), errors=with_columns(source, named).pieces)


def _places(own: Labels, wanted: Labels, name: str, noun: str) -> Array:
    """Where each of the errors' labels stands among the values', or -1."""
    unlabelled = position_labels(len(own)) in (own, wanted)
    if own == wanted or (len(own) == len(wanted) and unlabelled and set(own) != set(wanted)):
        return np.arange(len(own), dtype=np.int32)
    places = {label: at for at, label in enumerate(wanted)}
    if len(places) < len(wanted) or len(set(own)) < len(own):
        raise DataError(
            f"{name}: its {noun} labels differ from the input's, and some repeat, so they cannot "
            "be matched; make them unique"
        )
    if own == position_labels(len(own)) and wanted == position_labels(len(wanted)):
        raise DataError(
            f"{name}: has {counted(len(own), noun)} of standard errors for the input's "
            f"{len(wanted):,}; give one for each cell"
        )
    return np.array([places.get(label, -1) for label in own], np.int32)


def _load_placed(load: Loader, rows: Array, cols: Array) -> Cells:
    cells = as_cells(load())
    placed = Cells(rows[cells.rows], cols[cells.cols], cells.values)
    return placed.only((placed.rows >= 0) & (placed.cols >= 0))
