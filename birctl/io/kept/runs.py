"""What any kept table gives: its lines, a run at a time, and the fills that go into them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from birctl.base.arrays import Array, Labels
from birctl.io.kept.places import Layout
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
