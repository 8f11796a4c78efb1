"""What a reader hands over: labels now, and cells piece by piece when asked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from birctl.base.arrays import Array, Labels

Layout = Literal["wide", "long"]
Duplicates = Literal["error", "mean", "last"]
# Stands for an infinite standard error, which makes its cell a gap. An infinite mark is a limit.
NO_INFORMATION = 1e300


@dataclass(frozen=True)
class Cells:
    """Observed cells in the file's order: integer positions and finite float64 values."""

    rows: Array
    cols: Array
    values: Array
    marks: Array | None = None  # see `Block`

    def __sizeof__(self) -> int:
        # Dask decides by this what to move, and what to put on disk.
        return int(self.rows.nbytes + self.cols.nbytes + self.values.nbytes)

    def only(self, keep: Array) -> "Cells":
        """The cells that a mask or an index picks."""
        marks = None if self.marks is None else self.marks[keep]
        return Cells(self.rows[keep], self.cols[keep], self.values[keep], marks)


@dataclass(frozen=True)
class Slab:
    """A rectangle of the matrix: float64 in either memory order, NaN where missing, no infinity."""

    top: int
    left: int
    values: Array
    marks: Array | None = None  # see `Block`

    def __sizeof__(self) -> int:
        return int(self.values.nbytes)

    def columns(self, kept: Any, left: int) -> "Slab":
        """The columns that a slice or an index picks, which then begin at `left`."""
        marks = None if self.marks is None else self.marks[:, kept]
        return Slab(self.top, left, self.values[:, kept], marks)


Piece = Cells | Slab


@dataclass(frozen=True)
class StandardErrors:
    """A piece whose values are the standard errors of the same cells of the other pieces."""

    piece: Piece


@dataclass(frozen=True)
class Held:
    """The loader of a piece that is already in memory."""

    piece: Piece

    def __call__(self) -> Piece:
        return self.piece


@dataclass(frozen=True)
class Origin:
    """Where a matrix came from and how it was understood."""

    name: str = "the matrix"
    layout: Layout = "wide"
    transposed: bool = False
    label_title: str = "label"  # the header above the file's label column
    notes: tuple[str, ...] = ()  # short phrases, joined by commas in the summary
    warnings: tuple[str, ...] = ()
    titles: tuple[str, str] = ("", "")  # what the header calls the file's rows and columns
    is_doubted: bool = False  # a warning already says that the whole table was misread
    doubted_labels: Labels = ()  # a warning already says that these may be no measurements
    is_oriented: bool = False  # an option says which axis holds the items
    is_file: bool = False  # so that options can leave parts of it out
    selected: tuple[str, ...] = ()  # what --select or --values says
    criteria: Labels = ()  # the value columns of a long table; with several, its rows end in them
    other_reading: str = ""  # the options that would rank the instruments instead
    dropped: tuple[str, ...] = ()  # the labels of lines that the reader has left out
    error_columns: tuple[int, ...] = ()  # the columns of a wide table that --se names
    version: Any = None  # of the file, for what reads it again; see `io/read/versions.py`
    weighs_lines: bool = (
        False  # sampling weights belong to a wide table's lines, be they items or not
    )
    # The units and the calendar of the file's rows and columns, where NetCDF gives them.
    clocks: tuple[tuple[str, str], ...] = ()
    has_integers: bool = False  # so that values past 2^53 lose digits as floats


@dataclass(frozen=True)
class Source:
    """A matrix with instruments in its rows, not yet loaded.

    Slabs never overlap. Cells may repeat, within a piece or across pieces, and `duplicates` says
    what to do about it. A piece may be loaded more than once. The loaders of Parquet and HDF5
    files pickle small and read only their own part, so that workers can call them.
    """

    row_labels: Labels
    col_labels: Labels
    pieces: Sequence[Callable[[], Piece]]
    origin: Origin
    duplicates: Duplicates = "error"
    # The pieces of the cells' standard errors. If there are none, the errors are the cells' marks.
    errors: Sequence[Callable[[], Piece]] | None = None
    is_shared: bool = False  # the loaders hold no cells, but all hold the same labels and reader
    is_private: bool = False  # the loaders read a temporary copy, which workers may not see
    table: Any = None  # the table that it was read from, for --keep-table; see `io/kept`
    keys: Labels = ()  # the keys of a long table's rows, as the file has them
    weights: Array | None = None  # each item's sampling weight
    # For a cell that is given twice: a message from this cause, if another column tells it apart.
    advise: Callable[[str], str | None] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_labels), len(self.col_labels)
