"""Cells such as `4 - Agree` and `9:30`, which may be measurements, or names and times of day."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from birctl.base.text import in_full, name_some, quoted
from birctl.io.read.notation import is_duration, is_labelled
from birctl.io.read.table.evidence import follows
from birctl.io.read.table.sample import Column

# A working day reaches this hour. Times that stay under it are more likely how long something took.
_MORNING, _HOURS = 7, 24
# A cell in another notation is a slip if it is this many times beyond the cells beside it.
_STRAY_FACTOR = 3


def no_measurements(columns: dict[int, Column]) -> tuple[list[int], list[str]]:
    """The numbered categories and the times of day among mostly plain numbers, and any warning.

    Answers share their words with other questions. What has taken time follows the other columns.
    """
    labelled = {j: words for j, each in columns.items() if (words := _spelled(each, is_labelled))}
    timed = {j: cells for j, each in columns.items() if (cells := _spelled(each, is_duration))}
    plain = [each for j, each in columns.items() if j not in labelled and j not in timed]
    if len(plain) < max(len(labelled), len(timed), 2):
        return [], []
    shared = Counter(word for words in labelled.values() for word in words)
    names = [j for j, words in labelled.items() if all(shared[word] == 1 for word in words)]
    clocks = [j for j in timed if _may_be_clock(timed[j]) and not follows(columns[j], plain)]
    warnings = [
        f"{columns[j].name!r} follows the other columns, but was left out since "
        f"{name_some([min(labelled[j])])} may be a name; to use it, name it with --values, and to "
        "confirm, --drop it"
        for j in names
        if follows(columns[j], plain)
    ]
    return sorted(names + clocks), warnings


def _spelled(column: Column, is_so: Callable[[str], bool]) -> set[str]:
    """The distinct cells, if all that hold a number are spelled so."""
    cells = {cell.strip() for cell in set(column.cells) if column.notation.is_number(cell)}
    return cells if all(map(is_so, cells)) else set()


def _may_be_clock(cells: set[str]) -> bool:
    hours = [int(cell.partition(":")[0]) for cell in cells]
    return _MORNING <= max(hours) < _HOURS and all(x.replace(":", "").isdigit() for x in cells)


def stray_warnings(columns: list[Column]) -> list[str]:
    """For one `41:30` among plain numbers, or the reverse. 59.8 beside 1:02.3 is sound."""
    for column in (each for each in columns if ":" in "".join(each.cells)):
        seen, sizes = ~np.isnan(column.values), np.abs(column.values)
        timed = np.array(list(map(is_duration, column.cells)))
        usual = seen & (timed == (2 * timed[seen].sum() > seen.sum()))
        if not usual.any():
            continue
        is_far = sizes > _STRAY_FACTOR * sizes[usual].max()
        is_far |= (_STRAY_FACTOR * sizes < sizes[usual].min()) & (sizes > 0)
        for at in np.flatnonzero(seen & ~usual & is_far)[:1]:
            cell = column.cells[at].strip()
            if column.notation.parse(cell) == replace(column.notation, recode=()).parse(cell):
                return [
                    f"{cell!r} in column {column.name!r} is written unlike the cells beside it, "
                    f"and was read as {in_full(column.values[at])}; correct it, or give --recode "
                    f"{quoted(cell + '=VALUE')} or --na-values {quoted(cell)}"
                ]
    return []
