"""What any kept table gives: its lines, a run at a time, and the fills that go into them."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from birctl.base.arrays import Array, Labels
from birctl.io.kept.places import Fill, Layout
from birctl.io.labels import quoted_field
from birctl.io.read.table import arrow
from birctl.io.write.target import Target


class Run(ABC):
    """Some lines of data. Columns go by their positions in the file."""

    @abstractmethod
    def numbers(self) -> arrow.Numbers:
        """Of all the value columns, line after line."""

    @abstractmethod
    def keys(self, j: int) -> Labels:
        """A column as the matrix was labelled from it."""

    @abstractmethod
    def shown(self, j: int) -> Labels:
        """A column as its owner sees it."""

    @abstractmethod
    def typed(self, j: int) -> pa.Array:
        """A column as Parquet is to hold it, before any fill."""


class Filled(NamedTuple):
    """A run's `values` and `fills`, each as lines x value columns, with NaN where there is none."""

    run: Run
    values: Array
    fills: Array
    draw: int = 0

    def at(self, k: int) -> Array:
        """The lines on which value column `k` gets a fill."""
        return np.flatnonzero(~np.isnan(self.fills[:, k]))


# A run, and by line and column the text of its fills.
Changed = tuple[Run, dict[int, dict[int, str]]]


class Style(NamedTuple):
    """How fields are written as text."""

    delimiter: str
    guard: Callable[[str], str]

    def field(self, text: str) -> str:
        return quoted_field(self.guard(text), self.delimiter)

    def line(self, fields: list[str] | Labels) -> str:
        return self.delimiter.join(map(self.field, fields))


@dataclass(frozen=True)
class Kept(ABC):
    """An input table that can be read again."""

    layout: Layout

    @abstractmethod
    def runs(self) -> Iterator[Run]:
        """All the lines of data, in order."""

    @abstractmethod
    def place(self, line: int, j: int) -> str:
        """Where a field of a line of data stands, for a message."""

    def column(self, j: int) -> Labels:
        """All of it, as keys."""
        return tuple(chain.from_iterable(run.keys(j) for run in self.runs()))

    @abstractmethod
    def schema(self) -> pa.Schema:
        """Of the columns that `Run.typed` gives."""

    @abstractmethod
    def delimiter_for(self, target: Target) -> tuple[str, str]:
        """Also a note, where it is not the one that the target's name promises."""

    @abstractmethod
    def text(self, runs: Iterator[Changed], style: Style, on_terminal: bool) -> Iterator[bytes]:
        """The whole table as delimited text."""

    @property
    def unstored(self) -> Labels:
        """The columns that a Parquet file keeps in its metadata alone."""
        return ()


def filled_runs(kept: Kept, fill: Fill) -> Iterator[tuple[Filled, Array]]:
    """Each run with its fills, and a mask of the gaps that asked for one."""
    layout, top = kept.layout, 0
    is_filled = np.isin(layout.plan.values, list(layout.filled))
    for run in kept.runs():
        numbers = run.numbers()
        gaps = np.isnan(numbers.measured)
        gaps[numbers.words] = False
        gaps = gaps.reshape(-1, len(is_filled)) & is_filled
        fills = fill(top, list(map(run.keys, layout.keys)), gaps)
        yield Filled(run, numbers.measured.reshape(gaps.shape), fills), gaps
        top += len(gaps)


def changed_lines(run: Run, changes: dict[int, dict[int, str]], width: int) -> Iterator[Labels]:
    """The fields of each line as its owner sees them, with the text of the fills."""
    for at, line in enumerate(zip(*map(run.shown, range(width)), strict=True)):
        yield tuple(map(changes.get(at, {}).get, range(width), line))


class Gaps:
    """The cells of the matrix that a table's gaps stand for, where their fills are made at once."""

    def __init__(self, kept: Kept, rows: Labels, cols: Labels) -> None:
        self._filler, self._width = partial(kept.layout.filler, rows, cols), np.int64(len(cols))
        found = [np.empty(0, int)]

        def record(row: Array, col: Array) -> Array:
            found.append(row * self._width + col)
            return np.zeros(len(row))

        deque(filled_runs(kept, self._filler(record)), maxlen=0)
        self._keys = np.unique(np.concatenate(found))
        self.rows, self.cols = np.divmod(self._keys, self._width)

    def fill(self, values: Array) -> Fill | list[Fill]:
        """From a value for each of the cells, or from draws x cells."""
        if values.ndim == 2:
            return [self._filler(partial(self._looked_up, draw)) for draw in values]
        return self._filler(partial(self._looked_up, values))

    def _looked_up(self, values: Array, row: Array, col: Array) -> Array:
        return np.asarray(values[np.searchsorted(self._keys, row * self._width + col)])
