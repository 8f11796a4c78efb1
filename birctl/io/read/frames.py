"""A wide pandas DataFrame as a source. pandas itself is never imported."""

from functools import partial
from typing import Any

import numpy as np

from birctl.base.arrays import Array, Labels
from birctl.errors import DataError
from birctl.io.read.limits import check_shape
from birctl.io.read.notation import Notation, refuse_infinite
from birctl.io.read.table.forms import better_labels, form_keys
from birctl.io.read.table.layout import with_long_doubt
from birctl.io.read.table.sample import SAMPLE_ROWS, Column, Sample, sampled_columns
from birctl.io.read.table.tally import Tally, not_a_number
from birctl.matrix.source import Held, Origin, Slab, Source

_NAME = "the data frame"


def source_from_frame(frame: Any) -> Source:
    """The frame's values, copied, with its index and columns as labels.

    Text that spells numbers is read as numbers. A column without numbers is skipped with a
    warning, and a word in a column of numbers is a DataError.
    """
    check_shape(_NAME, *frame.shape)
    sample, frame = _sample(frame), _with_labels(frame)
    notation = Notation(marked=[])
    rows, names = _labels(frame.index), _labels(frame.columns)
    kinds = [dtype.kind for dtype in frame.dtypes]
    numeric_kinds = "fiu" if set(kinds) & set("fiu") else "b"
    numeric = [j for j, kind in enumerate(kinds) if kind in numeric_kinds]
    values = np.empty(frame.shape, order="F")
    values[:, numeric] = frame.iloc[:, numeric].to_numpy(np.float64, na_value=np.nan)
    tally = Tally(_NAME, names)
    for j in sorted(set(range(len(names))) - set(numeric)):
        if kinds[j] in "bcmM":
            tally.skip(j, str(frame.dtypes.iloc[j]))
        else:
            values[:, j] = _parse(frame.iloc[:, j], j, tally, notation)

    def place(labels: Labels, row: int, column: int) -> str:
        return f"{_NAME}, row {rows[row]!r}, column {labels[column]!r}"

    for row, column, text in tally.strays(skipping=True):
        raise not_a_number(place(names, row, column), text)
    kept, warnings = tally.kept()
    cols, values = tuple(names[j] for j in kept), values[:, kept] if warnings else values
    refuse_infinite(values, partial(place, cols))
    title = "label" if frame.index.name is None else str(frame.index.name)
    warnings += [
        f"marks after numbers were passed over, as in {text!r}; cut them off"
        for text in notation.marked or ()
    ]
    better = better_labels(sample, (0,) if len(names) < len(sample.names) else ())
    if keys := form_keys(sample):
        warnings = [
            f"the data frame has a line for each {keys[0].name!r} and {keys[1].name!r}; make it "
            "wide with its pivot method"
        ]
    elif better and (type(frame.index).__name__ == "RangeIndex" or frame.index.has_duplicates):
        warnings.append(f"the labels seem to be in the column {better!r}; if so, use set_index")
    origin = Origin(
        _NAME,
        label_title=title,
        warnings=tuple(warnings),
        titles=(title, str(frame.columns.name or "")),
        is_doubted=bool(keys),
    )
    return with_long_doubt(Source(rows, cols, [Held(Slab(0, 0, values))], origin))


def _sample(frame: Any) -> Sample:
    """Of the columns that could hold keys or labels."""
    names, top = _labels(frame.columns), frame.iloc[:SAMPLE_ROWS]
    columns = {
        j: Column(names[j], list(map(str, top.iloc[:, j].tolist())), Notation(marked=[]))
        for j in sampled_columns(len(names))
        if top.dtypes.iloc[j].kind != "f"
    }
    return Sample(_NAME, names, columns)


def _with_labels(frame: Any) -> Any:
    """Under the default index, a first column of words holds the labels, as in a file."""
    if type(frame.index).__name__ != "RangeIndex" or frame.shape[1] < 2:
        return frame
    first = frame.iloc[:, 0]
    if first.dtype.kind not in "OM" or not any(map(Notation().is_word, map(str, first))):
        return frame
    if any(map(Notation().is_number, map(str, first.dropna()))):
        return frame
    if first.duplicated().any() and frame.shape[1] == 3 and frame.iloc[:, 1].dtype.kind != "f":
        raise DataError(f"{_NAME}: looks like a long table; make it wide with its pivot method")
    return frame.iloc[:, 1:].set_axis(first)


def _labels(index: Any) -> Labels:
    """The labels of an axis. The levels of a MultiIndex are joined by slashes."""
    levels = (index.get_level_values(k) for k in range(index.nlevels))
    texts = (map(str, level.astype(str) if level.dtype.kind == "M" else level) for level in levels)
    return tuple(map("/".join, zip(*texts, strict=True)))


def _parse(column: Any, position: int, tally: Tally, notation: Notation) -> Array:
    texts = [
        "" if absent else str(cell) for cell, absent in zip(column, column.isna(), strict=True)
    ]
    parsed = list(map(notation.parse, texts))
    values = np.array(parsed, np.float64)
    tally.add(position, 0, values, np.flatnonzero([x is None for x in parsed]), texts.__getitem__)
    return values
