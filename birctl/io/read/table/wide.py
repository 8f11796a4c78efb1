"""Which columns of a wide table hold its labels, and which its values."""

from birctl.base.advice import Advice, as_typed
from birctl.base.arrays import position_labels
from birctl.errors import DataError
from birctl.io.read.options import ReadOptions
from birctl.io.read.table.plans import Wide
from birctl.io.read.table.sample import Column, Sample, is_even, names_identifier
from birctl.meaning.words import names_item


def plan_wide(sample: Sample, options: ReadOptions) -> Wide:
    labels, warnings = _label_columns(sample, options)
    doubted = (sample.names[0],) if warnings and not labels and sample.has_header else ()
    index = sample.index if options.label_key is not None else ()
    others = [j for j in range(len(sample.names)) if j not in (*labels, *index, *sample.partitions)]
    if not others:
        raise DataError(
            f"{sample.file}: holds one column of labels and no values; if each line has several "
            "fields, say what separates them with --delimiter"
        )
    names = [sample.names[j] for j in others] if sample.has_header else position_labels(len(others))
    chosen = options.chosen_columns(sample.file, names, others)
    title = "/".join(sample.names[j] for j in labels) if sample.has_header else ""
    if not title or title.startswith("__index_level_"):
        title = "label"
    values = [others[k] for k in chosen]
    unstated = options.label_key is None and options.row_labels is None
    if unstated and (better := better_labels(sample, labels)) and not options.drops(better):
        warnings = (
            Advice(
                f"the labels seem to be in the column {better!r}; to rank its entries,",
                ["--items", better],
                f"; if they are instruments, give {as_typed(['--by', better])} (or --label-key), "
                "and if neither, --drop it",
            ),
        )
        values = [j for j in values if sample.names[j] != better] or values
        doubted = ()
    named = dict(zip(others, names, strict=True))
    return Wide(
        labels, values, tuple(named[j] for j in values), title, warnings, doubted_names=doubted
    )


def _label_columns(sample: Sample, options: ReadOptions) -> tuple[tuple[int, ...], tuple[str, ...]]:
    if options.label_key is not None:
        return (sample.find("label-key", options.label_key),), ()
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
    if holds_labels(first):
        return (0,), ()
    title = f"the first column ({first.name!r})" if sample.has_header else "the first column"
    if first.has_only_integers and first.words and first.is_distinct:
        return (0,), (f"{title} was read as labels; if it holds values, give --no-row-labels",)
    if sample.is_frame:
        return (), ()
    last = len(sample.names) - 1
    texts = [j for j, column in sample.columns.items() if column.is_text]
    if (
        texts == [last]
        and last not in sample.partitions
        and sample.columns[last].is_distinct
        and len(first.cells) > 1
    ):
        doubt = f"the last column ({sample.names[last]!r}) was read as labels"
        return (last,), (f"{doubt}; to go without labels, give --no-row-labels and --drop it",)
    if first.names_axis or _stands_apart(first, sample):
        remedy = (
            "if it holds labels, name it with --items or --by (or give --row-labels), and "
            "if it is a numbering, --drop it"
        )
        return (), (f"{title} was read as values; {remedy}",)
    return (), ()


def holds_labels(first: Column) -> bool:
    numbers_an_axis = first.has_only_integers and first.names_axis and first.is_distinct
    return first.is_text or names_identifier(first.name) or numbers_an_axis


def _stands_apart(first: Column, sample: Sample) -> bool:
    """Whether a column of numbers looks more like a numbering than like its neighbours."""
    if first.counts_up or (len(first.numbers) > 4 and is_even(first.numbers)):
        return True
    if not (first.has_only_integers and first.is_distinct and len(first.numbers) >= 3):
        return False
    others = [x for j, column in sample.columns.items() if j for x in column.numbers]
    fractions = sum(not x.is_integer() for x in others)
    return bool(others) and (2 * fractions > len(others) or min(first.numbers) > max(others))


def better_labels(sample: Sample, labels: tuple[int, ...]) -> str | None:
    """A column that tells the lines apart, where the labels in use do not, or are a numbering."""
    used = sample.columns.get(labels[0]) if len(labels) == 1 else None
    if (
        len(labels) > 1
        or sample.partitions
        or (used and not used.repeats and (used.is_text or used.name))
    ):
        return None
    others = [
        c for j, c in sample.columns.items() if j not in labels and c.words > 3 * len(c.numbers)
    ]
    others = [c for c in others if not c.repeats and len(c.cells) > 1]
    best = max(others, key=lambda c: (names_item(c.name), names_identifier(c.name)), default=None)
    return best.name if best and sample.has_header else None
