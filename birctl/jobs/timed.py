"""What --time adds to a job: the timeline, gaps that stay empty, and what the summary says."""

from __future__ import annotations

import shlex
from dataclasses import replace
from functools import partial

import numpy as np

from birctl.base.advice import Advice
from birctl.base.arrays import Array
from birctl.base.journal import Journal
from birctl.base.text import counted, name_some
from birctl.errors import UsageError
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.predictions import Completed, Fields, Predict, Query
from birctl.matrix.series import Known, Neighbourhood, Timeline, joined
from birctl.matrix.source import Source
from birctl.meaning.times import are_dates, netcdf_dates, times_of
from birctl.settings.estimation import TimeAxis


def with_dates(source: Source, axis: TimeAxis) -> Source:
    """With dates for the labels of a time axis of NetCDF."""
    origin, name = source.origin, "col_labels" if axis == "items" else "row_labels"
    if not origin.clocks:
        return source
    dates = netcdf_dates(
        getattr(source, name), *origin.clocks[(axis == "items") != origin.transposed]
    )
    return (
        replace(source, col_labels=dates) if axis == "items" else replace(source, row_labels=dates)
    )


def timeline_of(matrix: PartialMatrix, axis: TimeAxis, journal: Journal) -> Timeline:
    of_items, origin = axis == "items", matrix.origin
    labels, others = (matrix.row_labels, matrix.col_labels)[:: -1 if of_items else 1]
    times = times_of(labels, origin.name)
    if times.kind == "order" and not are_dates(labels) and are_dates(others):
        cause = f"the {axis} are {name_some(labels, 2)}, and the dates are on the other axis; "
        cause += f"to make those the {axis},"
        turn = origin.other_reading or ("--no-transpose" if origin.transposed else "--transpose")
        raise UsageError(Advice(f"{origin.name}: {cause}", shlex.split(turn)))
    if times.doubt:
        journal.warn(
            "unclear-times",
            f"{times.doubt}, so the times were taken as evenly spaced, in the file's order; write "
            "the dates as in 2024-06-01",
        )
    journal.facts["time"] = times.kind
    first, last = (name_some([labels[at]]) for at in (times.values.argmin(), times.values.argmax()))
    journal.note(
        f"time runs from {first} to {last}" + ", in the file's order" * (times.kind == "order")
    )
    return Timeline(times.values, of_items)


def note_extrapolation(matrix: PartialMatrix, timeline: Timeline, journal: Journal) -> None:
    """Count the gaps before each series starts and after it ends."""
    length = len(timeline.times)
    series, ranks = np.divmod(joined(list(matrix.map(partial(_ends, timeline)))).keys, length)
    is_first = np.diff(series, prepend=-1) > 0
    count = int(ranks[is_first].sum() + (length - 1 - ranks[np.roll(is_first, -1)]).sum())
    journal.facts["extrapolated"] = count
    if count:
        journal.note(
            f"{counted(count, 'gap')} before a series starts or after it ends, so extrapolated"
        )


def _ends(timeline: Timeline, block: Block) -> Known:
    found = timeline.known(block)
    is_first = np.diff(found.keys // len(timeline.times), prepend=-1) > 0
    return found.at(is_first | np.roll(is_first, -1))


def without_long_gaps(
    completed: Completed, timeline: Timeline, longest: int, journal: Journal
) -> Completed:
    """Runs of more than `longest` gaps get no estimate."""
    journal.note(f"runs of more than {counted(longest, 'gap')} stay empty")
    completed = replace(completed, keeps_strips=True)
    around = Neighbourhood.of(timeline, timeline.known, 1, completed.strips)
    return replace(completed, predict=partial(_emptied, completed.predict, around, longest))


def _emptied(
    predict: Predict, around: Neighbourhood, longest: int, block: Block, query: Query
) -> Fields:
    fields, line = predict(block, query), around.timeline
    keys = line.keys(query.rows, query.of_columns(np.arange(block.left, block.left + block.width)))
    last, next_one = around.of_strip(block).ranks_around(keys, len(line.times))
    is_long: Array = (next_one - last - 1 > longest) & np.isnan(query.given(block))
    return {name: np.where(is_long, np.nan, values) for name, values in fields.items()}
