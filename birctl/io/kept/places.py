"""Which cell of the matrix each field of the table became."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from birctl.base.arrays import Array, Labels
from birctl.io.read.notation import Notation
from birctl.io.read.options import ReadOptions
from birctl.io.read.table.plans import KEY_END, Long, Wide
from birctl.io.read.table.sample import Sample
from birctl.matrix.source import Source

# Gives the values of some cells, by their rows and columns the way round that the file has them.
Predict = Callable[[Array, Array], Array]
# For a run of lines, from its first line's number, its keys and a mask of lines x value columns:
# the fills, with NaN where there is none.
Fill = Callable[[int, Sequence[Labels], Array], Array]


@dataclass(frozen=True)
class Layout:
    """How a table was read. `lines` label a wide one's lines, before any was dropped."""

    plan: Wide | Long
    names: Labels  # of all its columns
    lines: Labels
    columns: Labels  # the names of a wide one's columns that turned out to hold numbers
    row_keys: Labels  # of a long one, whose `lines` label each pair of such a key and a criterion
    notation: Notation
    levels: Sequence[str]

    @classmethod
    def of(
        cls,
        plan: Wide | Long,
        sample: Sample,
        source: Source,
        notation: Notation,
        options: ReadOptions,
    ) -> "Layout":
        labels = source.row_labels, source.col_labels
        return cls(plan, sample.names, *labels, source.keys, notation, (*options.scales, ())[0])

    def levels_of(self, j: int) -> Sequence[str]:
        return dict(self.notation.scales).get(j, self.levels)

    @property
    def keys(self) -> tuple[int, ...]:
        """The columns that place a line of a long table, with the items last."""
        return (*self.plan.rows, self.plan.col) if isinstance(self.plan, Long) else ()

    @cached_property
    def filled(self) -> set[int]:
        """The positions of the columns that hold values."""
        if isinstance(self.plan, Long):
            return set(self.plan.values)
        return set(
            np.array(self.plan.values)[places_in(self.plan.names, self.columns) >= 0].tolist()
        )

    def filler(self, rows: Labels, cols: Labels, predict: Predict) -> Fill:
        """`rows` and `cols` are those of the matrix, which may lack some of the table's."""
        plan, of_lines = self.plan, places_in(self.lines, rows)
        if isinstance(plan, Wide):
            of_columns = places_in(plan.names, cols)
        else:
            key_of, col_of = ({key: at for at, key in enumerate(x)} for x in (self.row_keys, cols))

        def fill(top: int, keys: Sequence[Labels], wanted: Array) -> Array:
            lines, columns = np.nonzero(wanted)
            if isinstance(plan, Wide):
                row, col = of_lines[top + lines], of_columns[columns]
            else:
                *by, items = keys
                found = [key_of[KEY_END.join(key[at] for key in by)] for at in lines.tolist()]
                row = of_lines[np.array(found, int) * len(plan.values) + columns]
                col = np.array([col_of.get(items[at], -1) for at in lines.tolist()], int)
            fills, known = np.full(wanted.shape, np.nan), (row >= 0) & (col >= 0)
            if known.any():
                fills[lines[known], columns[known]] = predict(row[known], col[known])
            return fills

        return fill


def places_in(labels: Labels, kept: Labels) -> Array:
    """Where each label stands in `kept`, which has some of them in the same order, or -1."""
    places, at = np.full(len(labels), -1), 0
    for number, label in enumerate(labels):
        if at < len(kept) and kept[at] == label:
            places[number], at = at, at + 1
    return places
