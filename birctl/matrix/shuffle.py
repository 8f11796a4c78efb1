"""Repartition on Dask in stages, so that the tasks grow as n log n in the blocks and not as n^2.

A parcel maps block numbers to their fragments, in the order of the file. Each stage cuts a range of
blocks into a few narrower ones, and joins neighbouring parcels until each is about a block in size.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from operator import getitem
from typing import Any

from birctl.base.parallel import slices
from birctl.matrix.partition import join_cells
from birctl.matrix.source import Cells
from birctl.matrix.stores import Merge, Split

# A parcel is cut into at most this many. Each cut is a task, and each stage moves all cells once.
MOST_BRANCHES = 36

Parcel = dict[int, list[Any]]


def packed(split: Split, item: Any) -> Parcel:
    """The parcel of one piece."""
    return {block: [fragment] for block, fragment in split(item).items()}


def shuffled(
    submit: Callable[..., Any],
    gather: Callable[[list[Any]], list[Any]],
    parcels: Sequence[Any],
    merge: Merge,
    count: int,
) -> list[Any]:
    """The futures of `count` blocks, from those of the pieces' parcels."""
    stages = max(1, math.ceil(math.log(count, MOST_BRANCHES)))
    branches, ranges = math.ceil(count ** (1 / stages)), {range(count): list(parcels)}
    while any(len(blocks) > 1 for blocks in ranges):
        cuts = {}
        for blocks, own in ranges.items():
            parts = [blocks[at] for at in slices(len(blocks), math.ceil(len(blocks) / branches))]
            runs = slices(len(own), math.ceil(len(own) / len(blocks))) if own else []
            cuts[blocks] = parts, [submit(partial(_cut, parts), *own[run]) for run in runs]
        # A sorted table leaves most parts of a parcel empty, and those need no task.
        held = iter(gather([submit(list, cut) for _, own in cuts.values() for cut in own]))
        ranges = {part: [] for parts, _ in cuts.values() for part in parts}
        for cut in (cut for _, own in cuts.values() for cut in own):
            for part in next(held):
                ranges[part].append(submit(getitem, cut, part))
    return [
        submit(_merged, merge, block, *ranges[range(block, block + 1)]) for block in range(count)
    ]


def _cut(parts: list[range], *parcels: Parcel) -> dict[range, Parcel]:
    found = {}
    for part in parts:
        own = {block: _fragments(block, parcels) for block in part}
        if any(own.values()):
            found[part] = {block: fragments for block, fragments in own.items() if fragments}
    return found


def _fragments(block: int, parcels: Sequence[Parcel]) -> list[Any]:
    """Cells that follow each other are joined, since many small arrays travel slowly."""
    found: list[Any] = []
    for kind, run in groupby((x for parcel in parcels for x in parcel.get(block, ())), type):
        fragments = list(run)
        found += [join_cells(fragments)] if kind is Cells else fragments
    return found


def _merged(merge: Merge, block: int, *parcels: Parcel) -> Any:
    return merge(block, [fragment for parcel in parcels for fragment in parcel.get(block, ())])
