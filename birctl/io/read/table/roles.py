"""The roles of a table's columns, as --items, --by and --values state them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from birctl.base.advice import Advice, as_typed, each_with
from birctl.base.codes import all_coded
from birctl.base.globs import matching, place_of
from birctl.base.text import name_some
from birctl.errors import DataError, UsageError
from birctl.io.read.notation import is_integer
from birctl.io.read.options import ReadOptions
from birctl.io.read.table.design import design_in_long, design_in_wide
from birctl.io.read.table.keyed import Keys, keys_of
from birctl.io.read.table.plans import Long, Wide
from birctl.io.read.table.sample import Column, Sample
from birctl.io.read.table.spelled import no_measurements, stray_warnings
from birctl.meaning.words import names_metadata

# Columns hold answers on one scale if this many of them use at most this many words between them.
LEAST_QUESTIONS, MOST_ANSWERS = 3, 11


def stated_plan(sample: Sample, options: ReadOptions, errors: Sequence[int]) -> Wide | Long:
    """`errors` are the columns that --se names. With both roles the table is long, else wide."""
    items = () if options.items is None else (sample.find("items", options.items),)
    by = tuple(sample.find("by", name) for name in options.by)
    if len({*items, *by}) < len(items + by):
        raise UsageError(f"{sample.file}: --items and --by must name different columns")
    values, texts = _value_columns(sample, options, {*items, *by, *errors})
    columns, warnings = sample.described, list[str]()
    if not options.values:
        aside, warnings = no_measurements({j: columns[j] for j in values if j in columns})
        warnings += _answer_doubts([columns[j] for j in texts])
        values, texts = [j for j in values if j not in aside], sorted(texts + aside)
    warnings += all_coded(
        "unclear-values", stray_warnings([columns[j] for j in values if j in columns])
    )
    if not values:
        cause = warnings[0] if warnings else "no other column holds numbers; check --delimiter"
        raise DataError(f"{sample.file}: {cause}")
    notes = [f"without {name_some([sample.names[j] for j in texts], 3)}"] if texts else []
    if items and by:
        may_doubt = not options.values and len(values) > 1
        found = design_in_long(sample.throughout, items[0], by, values) if may_doubt else []
        doubts = _design_doubts(sample, found, values)
        long = Long(by, items[0], tuple(values), (*warnings, *doubts), notes=tuple(notes))
        return replace(long, is_doubted=bool(doubts), texts=tuple(texts))
    found = design_in_wide(sample, values) if items and not options.values else []
    found = [j for j in found if not names_metadata(sample.names[j])]  # which has its own warning
    warnings += _design_doubts(sample, found, values)
    labels, values = items + by, sorted([*values, *errors])
    title, names = "/".join(sample.names[j] for j in labels), tuple(sample.names[j] for j in values)
    plan = Wide(labels, values, names, title, tuple(warnings), notes=tuple(notes), is_stated=True)
    plan = replace(plan, texts=tuple(texts), doubted_names=tuple(sample.names[j] for j in found))
    if len(labels) == 1 and (doubt := _repeat_doubt(sample, labels[0], bool(items), options)):
        return replace(plan, warnings=(doubt,), is_doubted=True)
    return plan


def _value_columns(
    sample: Sample, options: ReadOptions, taken: set[int]
) -> tuple[list[int], list[int]]:
    """The columns of values, and those that are passed over because they hold text."""
    unnamed = {j for j in sample.index if sample.names[j] in ("", "__index_level_0__")}
    free = [j for j in range(len(sample.names)) if j not in (*taken, *unnamed)]
    free = [j for j in free if options.values or j not in sample.partitions]
    names = [sample.names[j] for j in free]
    chosen = [free[k] for k in options.chosen_columns(sample.file, names, free)]
    named = {
        j
        for j in chosen
        for glob in options.values
        if glob == sample.names[j] or place_of(glob) == j
    }
    columns = sample.described
    texts = [j for j in chosen if j in columns and j not in named and _holds_text(columns[j])]
    if len(texts) == len(chosen) and not all(columns[j].words for j in texts):
        texts = [j for j in texts if columns[j].words]  # such as a table of true and false
    return sorted(set(chosen) - set(texts)), texts


def _holds_text(column: Column) -> bool:
    """A word that recurs among numbers, such as DNF, does not make a column one of text."""
    if column.words and column.numbers:
        return not column.is_numeric and 2 * len(set(column.cells)) > len(column.cells) > 7
    return not column.is_numeric or column.is_code


def _answer_doubts(texts: list[Column]) -> list[str]:
    words = [
        Counter(c.strip().lower() for c in each.cells if each.notation.is_word(c)) for each in texts
    ]
    shared = Counter(word for each in words if len(each) <= MOST_ANSWERS for word in each)
    answers = [word for word, columns in shared.items() if columns >= LEAST_QUESTIONS]
    if not 1 < len(answers) <= MOST_ANSWERS:
        return []
    names = [each.name for each, own in zip(texts, words, strict=True) if own.keys() & answers]
    return [
        f"the columns {name_some(names, 3)} hold the words {name_some(answers, MOST_ANSWERS)}; to "
        "use them, list the words from the lowest with --levels A,B,C, or else name the columns to "
        "use with --values"
    ]


def _design_doubts(sample: Sample, found: list[int], values: list[int]) -> list[str]:
    if not found or len(found) == len(values):
        return []
    cause = (
        f"the numbers in {name_some([sample.names[j] for j in found])} recur as keys do, or "
        "describe the items, so they seem to be no measurements;"
    )
    return [
        Advice(cause, each_with("--values", [sample.handle(j) for j in values if j not in found]))
    ]


def _repeat_doubt(sample: Sample, label: int, is_item: bool, options: ReadOptions) -> str | None:
    """One role was stated, for a column whose cells recur as only a long table's do."""
    column = sample.described.get(label)
    if column is None or not column.repeats:
        return None
    cause = f"each {column.name!r} has several lines, which were kept apart;"
    keys = keys_of(sample, [label])
    if keys is None:
        other = "--by" if is_item else "--items"
        return f"{cause} name the column that tells them apart with {other}"
    others = [j for j in (keys.items, *keys.by) if j != label]
    keys = keys._replace(items=label, by=tuple(others))
    if not is_item:
        keys = keys._replace(items=others[0], by=(label, *others[1:]))
    return Advice(cause, keys.options(sample, with_values=not options.values))


def on_repeats(sample: Sample, plan: Long, cause: str) -> str | None:
    """For a cell that is given twice, where further columns tell its lines apart."""
    keys = keys_of(sample, [*plan.rows, plan.col])
    more = [j for j in (keys.items, *keys.by) if j not in (*plan.rows, plan.col)] if keys else []
    if not keys or not more:
        return None
    options = Keys(plan.col, (*plan.rows, *more), keys.repeats).options(sample, with_values=False)
    if {*more} & {*plan.values}:
        rest = [j for j in plan.values if j not in more]
        design = design_in_long(sample.throughout, plan.col, [*plan.rows, *more], rest)
        options += each_with("--values", [sample.handle(j) for j in rest if j not in design])
    names = " and ".join(repr(sample.names[j]) for j in more)
    after = ", or settle it with --duplicates mean or --duplicates last"
    return Advice(f"{cause} to tell such lines apart by {names},", options, after)


def has_integers(sample: Sample, plan: Wide | Long) -> bool:
    columns = (sample.columns[j] for j in sample.columns.keys() & set(plan.values))
    return any(any(map(is_integer, column.cells[:20])) for column in columns)


def other_reading(sample: Sample, plan: Wide | Long) -> str:
    """The options that would rank what this plan takes for the instruments."""
    if isinstance(plan, Long):
        return as_typed(["--items", sample.handle(plan.rows[0]), "--by", sample.handle(plan.col)])
    if len(plan.labels) != 1 or not sample.has_header:
        return "--transpose"
    return as_typed(["--items", sample.handle(plan.labels[0])])


def with_stated_values(sample: Sample, plan: Long, options: ReadOptions) -> Long:
    """For a table that was found to be long, of which only --values was stated."""
    places = range(len(sample.names))
    found = matching(f"{sample.file}: --values", options.values, sample.names, "column", places)
    values = tuple(sorted(found - {*plan.rows, plan.col}))
    return replace(plan, values=values or plan.values, warnings=())
