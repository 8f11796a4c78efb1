"""Plan a table as if it lacked the columns that --each and --sample-weight have claimed."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from birctl.base.checks import flag
from birctl.base.globs import place_of
from birctl.errors import UsageError
from birctl.io.read.options import KEY_OPTIONS, ReadOptions
from birctl.io.read.table.layout import plan_table
from birctl.io.read.table.plans import Long, Wide
from birctl.io.read.table.roles import other_reading
from birctl.io.read.table.sample import SAMPLE_ROWS, Sample, sampled_columns


def planned(sample: Sample, options: ReadOptions) -> tuple[Wide | Long, str]:
    """The plan, and the options for the other reading.

    Under --each they follow from the lines of one part, in which labels no longer recur.
    """
    each = tuple(dict.fromkeys(sample.find("each", name) for name in options.each))
    name = options.sample_weight
    weights = None if name is None else sample.find("sample-weight", name)
    if weights is None and not each:
        return (plan := plan_table(sample, options)), other_reading(sample, plan)
    left = [j for j in range(len(sample.names)) if j not in (*each, weights)]
    if weights in each or not left:
        raise UsageError(f"{sample.file}: --each and --sample-weight leave no other column")
    rest = _projected(sample, left, each)
    plan = plan_table(rest, _renumbered(options, sample, left))

    def back(columns: Sequence[int]) -> tuple[int, ...]:
        return tuple(left[k] for k in columns)

    reverse = other_reading(rest, plan)
    plan = replace(plan, texts=back(plan.texts), each=each, weights=weights)
    if isinstance(plan, Wide):
        values = list(back(plan.values))
        return replace(
            plan, labels=back(plan.labels), values=values, errors=back(plan.errors)
        ), reverse
    errors = None if plan.errors is None else left[plan.errors]
    rows, values_of_lines = (*each, *back(plan.rows)), back(plan.values)
    return replace(
        plan, rows=rows, col=left[plan.col], values=values_of_lines, errors=errors
    ), reverse


def _projected(sample: Sample, left: list[int], each: tuple[int, ...]) -> Sample:
    """Only the columns that are `left`, and the lines of the largest part."""
    columns = (sample.throughout if each else sample).described
    keys = list(zip(*(columns[j].cells for j in each if j in columns), strict=True))
    if keys:
        ((largest, _),) = Counter(keys).most_common(1)
        lines = [at for at, key in enumerate(keys) if key == largest][:SAMPLE_ROWS]
        columns = {j: replace(x, cells=[x.cells[at] for at in lines]) for j, x in columns.items()}
    known = {k: columns[j] for k, j in enumerate(left) if j in columns}
    index, partitions = (
        tuple(left.index(j) for j in own if j in left) for own in (sample.index, sample.partitions)
    )
    first = {k: known[k] for k in (*index, *sampled_columns(len(left)), *partitions) if k in known}
    return replace(
        sample,
        names=tuple(sample.names[j] for j in left),
        columns=first,
        index=index,
        partitions=partitions,
        fetch=lambda _: known,
        spread=None,
    )


def _renumbered(options: ReadOptions, sample: Sample, left: list[int]) -> ReadOptions:
    """`@3` counts the file's columns, the claimed ones among them."""
    claimed = set(range(len(sample.names))) - set(left)

    def moved(field: str, name: str) -> str:
        place = sample.names.index(name) if name in sample.names else place_of(name)
        if place in claimed:
            raise UsageError(
                f"{sample.file}: {flag(field)} names {sample.names[place]!r}, which --each or "
                "--sample-weight has taken; give each column one role"
            )
        if name in sample.names or place is None:
            return name
        return f"@{place + 1 - sum(j < place for j in claimed)}"

    changes: dict[str, Any] = {}
    for field in "items", "by", "values", "label_key", "select", "drop", "se", *KEY_OPTIONS:
        if value := getattr(options, field):
            several = not isinstance(value, str)
            changes[field] = [moved(field, x) for x in value] if several else moved(field, value)
    return replace(options, **changes)
