"""A range for each row."""

from typing import NamedTuple

from birctl.base.arrays import Array


class Bounds(NamedTuple):
    """Per row; infinite where there is none."""

    lower: Array
    upper: Array
