"""Type names shared by every layer."""

from typing import Any, TypeVar

from numpy.typing import NDArray

Array = NDArray[Any]
Labels = tuple[str, ...]
Meta = dict[str, Any]


def position_labels(count: int) -> Labels:
    """The labels of an axis that has none: positions from 0."""
    return tuple(map(str, range(count)))


T = TypeVar("T")
