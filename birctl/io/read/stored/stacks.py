"""Read an array of three or more axes whole, as a source for each slice, one below the other."""

from collections.abc import Sequence
from functools import partial

from birctl.base.arrays import Labels
from birctl.io.read.pieces import Loader
from birctl.io.read.stored.plane import Stack
from birctl.matrix.source import Origin, Slab, Source


def stacked_source(
    file: str,
    key: str,
    stack: Stack,
    slices: Sequence[Sequence[Loader]],
    labels: Sequence[Labels | None],
    titles: Sequence[str],
) -> Source:
    """`slices` are the pieces of each of the stack's planes, which give them as they are stored."""
    is_turned, height = stack.items < stack.others[-1], stack.sizes[-1]
    pieces = [
        partial(_placed, load, is_turned, number * height)
        for number, loaders in enumerate(slices)
        for load in loaders
    ]
    names = [title or f"@{axis + 1}" for axis, title in enumerate(titles)]
    own = "/".join(names[axis] for axis in stack.others), names[stack.items]
    return Source(
        *stack.labels(labels), pieces, Origin(file, notes=(f"all of {key!r}",), titles=own)
    )


def _placed(load: Loader, is_turned: bool, top: int) -> Slab:
    slab = load()
    assert isinstance(slab, Slab)
    if is_turned:
        return Slab(top + slab.left, slab.top, slab.values.T)
    return Slab(top + slab.top, slab.left, slab.values)
