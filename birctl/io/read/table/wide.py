"""Which columns of a wide table hold its labels, and which its values."""

import re
from dataclasses import dataclass

from birctl.base.arrays import Labels, position_labels
from birctl.errors import DataError
from birctl.io.read.options import ReadOptions
from birctl.io.read.table.sample import Column, Sample, is_even, names_identifier

_TOTAL = re.compile(r"(?i)\s*(grand )?(totals?|sum|average|avg\.?|mean|overall):?\s*")


@dataclass(frozen=True)
class Wide:
    """Positions in the file of the label and value columns, and the names of the latter."""

    labels: tuple[int, ...]
    values: list[int]
    names: Labels
    label_title: str
    warnings: tuple[str, ...] = ()


def plan_wide(sample: Sample, options: ReadOptions) -> Wide:
    labels, warnings = _label_columns(sample, options)
    others = [j for j in range(len(sample.names)) if j not in labels]
    if not others:
        raise DataError(
            f"{sample.file}: holds one column of labels and no values; if each line has several "
            "fields, say what separates them with --delimiter"
        )
    names = [sample.names[j] for j in others] if sample.has_header else position_labels(len(others))
    chosen = options.chosen_columns(sample.file, names)
    title = "/".join(sample.names[j] for j in labels) if sample.has_header else ""
    if not title or title.startswith("__index_level_"):
        title = "label"
    values = [others[k] for k in chosen]
    return Wide(labels, values, tuple(names[k] for k in chosen), title, warnings)


def _label_columns(sample: Sample, options: ReadOptions) -> tuple[tuple[int, ...], tuple[str, ...]]:
    wanted = options.row_labels
    if wanted is False:
        return (), ()
    if sample.has_header and not sample.index and 0 in sample.columns:
        # As in `Rank,Model,...` without its rank: the first column that is left has the labels.
        left = [j for j in sample.columns if not options.drops(sample.names[j])]
        if left and left[0] > 0 and (wanted or sample.columns[left[0]].is_text):
            return (left[0],), ()
        if left and left[0] > 0 and not sample.columns[0].is_text:
            return (), ()
    if sample.index or wanted:
        return sample.index or (0,), ()
    if 0 not in sample.columns:
        return (), ()
    first = sample.columns[0]
    if first.is_text or names_identifier(first.name):
        return (0,), ()
    title = f"the first column ({first.name!r})" if sample.has_header else "the first column"
    if first.has_only_integers and first.names_axis and first.is_distinct:
        return (0,), ()
    if first.has_only_integers and first.words and first.is_distinct:
        return (0,), (f"{title} was read as labels; if it holds values, give --no-row-labels",)
    last = len(sample.names) - 1
    texts = [j for j, column in sample.columns.items() if column.is_text]
    if texts == [last] and sample.columns[last].is_distinct and len(first.cells) > 1:
        doubt = f"the last column ({sample.names[last]!r}) was read as labels"
        return (last,), (f"{doubt}; to go without labels, give --no-row-labels and --drop it",)
    if first.names_axis or _stands_apart(first, sample):
        remedy = "if it holds labels, give --row-labels, and if it is a numbering, --drop it"
        return (), (f"{title} was read as values; {remedy}",)
    return (), ()


def _stands_apart(first: Column, sample: Sample) -> bool:
    """Whether a column of numbers looks more like a numbering than like its neighbours."""
    if first.counts_up or (len(first.numbers) > 4 and is_even(first.numbers)):
        return True
    if not (first.has_only_integers and first.is_distinct and len(first.numbers) >= 3):
        return False
    others = [x for j, column in sample.columns.items() if j for x in column.numbers]
    fractions = sum(not x.is_integer() for x in others)
    return bool(others) and (2 * fractions > len(others) or min(first.numbers) > max(others))


def total_warnings(row_labels: Labels, col_labels: Labels) -> list[str]:
    """Point out a spreadsheet's totals, which would count every value twice."""
    ends = (("row", row_labels, "delete it"), ("column", col_labels, "leave it out with --drop"))
    return [
        f"the last {axis}, {labels[-1]!r}, was read as data; if it sums up the others, {remedy}"
        for axis, labels, remedy in ends
        if len(labels) > 2 and _TOTAL.fullmatch(labels[-1])
    ]
