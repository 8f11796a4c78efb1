"""Read a source to the end, and state what a test expects of it."""

from dataclasses import dataclass

import numpy as np
import pytest

from birctl.errors import DataError
from birctl.io.read.matrix import open_source
from birctl.io.read.options import ReadOptions
from birctl.matrix.source import Origin, Slab

NAN = np.nan
ROWS = ("Zürich", "007", "NA", "Lyon, east")
COLS = ("day 1", "day 2", "day 3")
VALUES = np.array([[24.5, 29.6, NAN], [0.0, -27.3, 40.9], [NAN, 33.1, 36.7], [19.6, 30.2, 31.5]])
WIDE = """station,day 1,day 2,day 3
Zürich,24.5,29.6,
007,0.0,-27.3,40.9
NA,,33.1,36.7
"Lyon, east",19.6,30.2,31.5
"""


@dataclass
class Read:
    rows: tuple
    cols: tuple
    values: np.ndarray
    origin: Origin

    @property
    def warnings(self):
        return " | ".join(self.origin.warnings)

    def check(self, values=VALUES, rows=ROWS, cols=COLS, warns=None):
        """Labels of None are positions. There is no warning but the one that holds `warns`."""
        np.testing.assert_array_equal(self.values, np.array(values, float), strict=True)
        assert self.rows == tuple(rows or map(str, range(len(self.rows))))
        assert self.cols == tuple(cols or map(str, range(len(self.cols))))
        assert warns in self.warnings if warns else not self.warnings


def assemble(source):
    values = np.full(source.shape, NAN)
    covered = np.zeros(source.shape, bool)
    for load in source.pieces:
        piece = load()
        assert piece.values.dtype == np.float64
        if isinstance(piece, Slab):
            height, width = piece.values.shape
            place = np.s_[piece.top : piece.top + height, piece.left : piece.left + width]
            assert not covered[place].any()
            assert not np.isinf(piece.values).any()
            values[place], covered[place] = piece.values, True
        else:
            assert np.isfinite(piece.values).all()
            values[piece.rows, piece.cols] = piece.values
    return Read(source.row_labels, source.col_labels, values, source.origin)


def read(path, max_memory=None, **options):
    with open_source(path, ReadOptions(**options), max_memory=max_memory) as source:
        return assemble(source)


def refused(path, *words, error=DataError, **options):
    """Check that reading fails with one line that names the file and holds each of `words`."""
    with pytest.raises(error) as caught:
        read(path, **options)
    message = str(caught.value)
    assert "\n" not in message
    for word in (str(path), *words):
        assert word in message


def long_columns():
    rows, cols = np.indices(VALUES.shape).reshape(2, -1)
    return {
        "station": [ROWS[i] for i in rows],
        "day": [COLS[j] for j in cols],
        "reading": VALUES.ravel().tolist(),
    }
