"""The two ways to read a table: a line for each row of the matrix, or a line for each cell."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from birctl.base.arrays import Array, Labels
from birctl.base.codes import all_coded
from birctl.base.text import name_some
from birctl.io.read.pieces import Loader, criteria_cells
from birctl.io.read.table.sample import Sample
from birctl.matrix.source import Cells, Origin, Source

# Stands between the parts of a joined key. A slash would make x/y and z the same as x and y/z.
KEY_END = "\x1f"


@dataclass(frozen=True)
class Wide:
    """Positions in the file of the label and value columns, and the names of the latter."""

    labels: tuple[int, ...]
    values: list[int]
    names: Labels
    label_title: str
    warnings: tuple[str, ...] = ()
    is_doubted: bool = False  # a warning says that it is no wide table, which explains all else
    doubted_names: Labels = ()  # of value columns that a warning says may hold labels
    notes: tuple[str, ...] = ()
    is_stated: bool = False  # the options chose the columns, so a word in any of them is an error
    errors: tuple[int, ...] = ()  # those of the values that are standard errors of the others
    texts: tuple[int, ...] = ()  # the columns that were passed over, since they hold text
    each: tuple[int, ...] = ()  # the columns that name the parts
    weights: int | None = None  # the column of sampling weights

    def origin(self, file: str, warnings: Sequence[str], kept: Sequence[int]) -> Origin:
        """`kept` are the positions among the `values` of the columns that hold numbers."""
        errors = {k for k, j in enumerate(self.values) if j in self.errors}
        return Origin(
            file,
            "wide",
            False,
            self.label_title,
            ("wide", *self.notes),
            () if self.is_doubted else tuple(all_coded("skipped-column", warnings)),
            titles=(self.label_title, ""),
            is_doubted=self.is_doubted,
            doubted_labels=self.doubted_names,
            weighs_lines=self.weights is not None,
            error_columns=tuple(at for at, k in enumerate(kept) if k in errors),
        )


@dataclass(frozen=True)
class Long:
    """Positions in the file of the key columns and the value columns."""

    rows: tuple[int, ...]  # whose names join
    col: int
    values: tuple[int, ...]
    warnings: tuple[str, ...] = ()
    errors: int | None = None  # the column of standard errors
    notes: tuple[str, ...] = ()
    is_doubted: bool = False  # a warning says that some of the values are none
    texts: tuple[int, ...] = ()  # the columns that were passed over, since they hold text
    each: tuple[int, ...] = ()  # the columns that name the parts, with which `rows` begin
    weights: int | None = None  # the column of sampling weights

    @property
    def numbers(self) -> tuple[int, ...]:
        """The columns that are read as numbers."""
        return self.values if self.errors is None else (*self.values, self.errors)

    def cells(self, rows: Array, cols: Array, numbers: Array, marks: Array | None) -> Cells:
        """From a run of lines, whose `numbers` and their `marks` have a column each."""
        if self.errors is not None:
            numbers, errors = numbers[:, :-1], np.repeat(numbers[:, -1:], len(self.values), axis=1)
            marks = (
                errors
                if marks is None
                else np.where(np.isinf(marks[:, :-1]), marks[:, :-1], errors)
            )
        return criteria_cells(rows, cols, numbers, marks)

    def source(
        self, sample: Sample, rows: Labels, cols: Labels, pieces: Sequence[Loader]
    ) -> Source:
        """With several criteria, row k of the key and criterion c are row k * criteria + c."""
        row, col = (
            "/".join(sample.names[j] for j in self.rows[len(self.each) :]),
            sample.names[self.col],
        )
        values = tuple(sample.names[j] for j in self.values)
        titles = (row, col) if sample.has_header else ("", "")
        notes = f"long ({name_some(values)} by {row!r} and {col!r})", *self.notes
        origin = Origin(
            sample.file,
            "long",
            notes=notes,
            titles=titles,
            criteria=values,
            is_doubted=self.is_doubted,
        )
        errors = None if self.errors is None else ()
        labels = _shown_labels(rows, values)
        if self.each:
            # Rows are told apart by their keys, and have the labels that their part alone would.
            own = [key.split(KEY_END, len(self.each))[-1] for key in rows]
            places = {key: at * len(values) for at, key in enumerate(dict.fromkeys(own))}
            shown = _shown_labels(tuple(places), values)
            labels = tuple(shown[places[key] + k] for key in own for k in range(len(values)))
        return Source(labels, cols, pieces, origin, errors=errors, keys=rows)


def _shown_labels(keys: Labels, criteria: Labels) -> Labels:
    """The rows of a long table: each key, and with several `criteria` each pair of both.

    Slashes join the parts. Where labels would then be equal, a part that holds one gets brackets.
    """
    if len(criteria) > 1:
        keys = tuple(f"{key}{KEY_END}{name}" for key in keys for name in criteria)
    labels = tuple(key.replace(KEY_END, "/") for key in keys)
    if labels == keys or len(counts := Counter(labels)) == len(labels):
        return labels
    return tuple(
        "/".join(f"({part})" if "/" in part else part for part in key.split(KEY_END))
        if counts[label] > 1
        else label
        for key, label in zip(keys, labels, strict=True)
    )
