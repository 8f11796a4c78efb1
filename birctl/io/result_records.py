"""Each result as a record: the arrays that NPZ and HDF5 hold, and the table for CSV and Parquet."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from birctl.base.arrays import Array, Labels, Meta
from birctl.io.records import COLS, ROWS, ByRows, LabelColumn, Record, Table, long_table
from birctl.results import (
    ROW_FIGURES,
    Comparison,
    Deconvolution,
    Imputation,
    NoiseEstimate,
    Ranking,
    Suggestion,
)

_Result = Ranking | Comparison | NoiseEstimate | Deconvolution | Imputation


def ranking_record(result: Ranking, full: bool = False) -> Record:
    def table() -> Table:
        order = np.argsort(result.rank, kind="stable")
        chosen = {name: array[order] for name, array in result.columns(full).items()}
        return {"label": LabelColumn(result.col_labels, order), **_columns(chosen)}

    arrays = result.columns()
    return Record(_labelled(result, arrays), table, result.meta, dict.fromkeys(arrays, (COLS,)))


def comparison_record(result: Comparison) -> Record:
    arrays = {"label": np.array(result.label, object)}
    arrays |= _arrays(result, "first", "second", "share", "filled")
    return Record(
        _labelled(result, arrays), lambda: _columns(arrays), result.meta, _by_line(arrays)
    )


def pairs_record(first: LabelColumn, second: LabelColumn, chance: Array, meta: Meta) -> Record:
    arrays: dict[str, Array | Labels] = {"first": first.texts(), "second": second.texts()}
    table: Table = {"first": first, "second": second, "chance": chance}
    return Record({**arrays, "chance": chance}, lambda: table, meta, _by_line(table))


def noise_record(result: NoiseEstimate, per_row: bool = False, full: bool = False) -> Record:
    def table() -> Table:
        if not per_row:
            return {"t": result.t, "phi": result.phi}
        label = LabelColumn(result.row_labels, np.arange(len(result.sigma)))
        return {"label": label, **_columns(_arrays(result, "sigma", "count", *ROW_FIGURES * full))}

    arrays = _arrays(result, "t", "phi", "sigma", "count", *ROW_FIGURES)
    axes = dict.fromkeys(arrays, (ROWS,)) | dict.fromkeys(["t", "phi"], ("t",))
    return Record(_labelled(result, arrays), table, result.meta, axes)


def deconvolution_record(result: Deconvolution) -> Record:
    """The quantiles if there are any, and otherwise the curves."""
    arrays = columns = _arrays(result, "z", "cdf", "pdf")
    if result.levels is not None and result.quantiles is not None:
        arrays = _arrays(result, "levels", "quantiles")
        levels = np.broadcast_to(result.levels, result.quantiles.shape)
        columns = {"level": levels, "quantile": result.quantiles}
    band = _arrays(result, "lower", "upper")
    arrays, columns = arrays | band, columns | band

    def table() -> Table:
        rows, points = next(iter(columns.values())).shape
        label = LabelColumn(result.row_labels, np.repeat(np.arange(rows), points))
        return {"label": label, **{name: array.ravel() for name, array in columns.items()}}

    along = "levels" if "levels" in arrays else "point"
    axes = {name: (ROWS, along) for name in arrays if name != along}
    return Record(_labelled(result, arrays), table, result.meta, axes)


def curves_by_rows(first: Deconvolution, of_rows: Callable[[slice], dict[str, Array]]) -> Record:
    """`first` has the labels and `meta` of all the rows, and the curves of the first alone."""
    whole, shape = deconvolution_record(first), (len(first.row_labels), first.z.shape[1])

    def of_field(name: str, rows: slice) -> Array:
        return of_rows(rows)[name]

    arrays = {name: ByRows(shape, partial(of_field, name)) for name in whole.axes}

    def tables() -> Iterator[Table]:
        for rows in arrays["z"].runs:
            label = LabelColumn(
                first.row_labels[rows], np.repeat(np.arange(rows.stop - rows.start), shape[1])
            )
            yield {"label": label, **{name: array.ravel() for name, array in of_rows(rows).items()}}

    return replace(whole, arrays={**whole.arrays, **arrays}, table=tables)


def cells_record(
    row: LabelColumn, col: LabelColumn, fields: Mapping[str, Array], meta: Meta
) -> Record:
    """Chosen cells in the long layout; as arrays, `row` and `col` are vectors of labels."""
    values = {"value" if name == "A_hat" else name: array for name, array in fields.items()}
    arrays: dict[str, Array | Labels] = {"row": row.texts(), "col": col.texts(), **values}
    labels = {"row_labels": row.labels, "col_labels": col.labels}
    return Record(
        {**arrays, **labels}, lambda: long_table(row, col, fields), meta, _by_line(arrays)
    )


def pooled_record(result: Imputation) -> Record:
    """Of replicates. A table has a line for each item."""
    arrays = _arrays(result, "A_hat", "observed", "lower", "upper", "chance_above")
    table: Table = {"label": LabelColumn(result.col_labels, np.arange(len(result.col_labels)))}
    table |= {
        "value" if name == "A_hat" else name: x[0]
        for name, x in arrays.items()
        if name != "observed"
    }
    return Record(
        _labelled(result, arrays), lambda: table, result.meta, dict.fromkeys(arrays, (ROWS, COLS))
    )


def suggestion_record(result: Suggestion) -> Record:
    lines = np.arange(len(result.gain))
    row, col = (LabelColumn(labels, lines) for labels in (result.row, result.col))
    arrays: dict[str, Array | Labels] = {"row": result.row, "col": result.col, "gain": result.gain}
    table: Table = {"row": row, "col": col, "gain": result.gain}
    arrays |= {ROWS: result.row_labels, COLS: result.col_labels}
    return Record(arrays, lambda: table, result.meta, _by_line(table))


def _by_line(names: Iterable[str]) -> dict[str, tuple[str, ...]]:
    return {name: ("draw",) * (name == "draws") + ("line",) for name in names}


def _arrays(result: _Result, *names: str) -> dict[str, Array]:
    return {name: array for name in names if (array := getattr(result, name)) is not None}


def _labelled(result: _Result, arrays: dict[str, Array]) -> dict[str, Array | Labels]:
    held = {name: tuple(x.tolist()) if _is_text(x) else x for name, x in arrays.items()}
    return {**held, "row_labels": result.row_labels, "col_labels": result.col_labels}


def _columns(arrays: dict[str, Array]) -> Table:
    return {
        name: LabelColumn(tuple(x.tolist()), np.arange(len(x))) if _is_text(x) else x
        for name, x in arrays.items()
    }


def _is_text(array: Array) -> bool:
    return array.dtype.kind in "OU"
