"""Tell a long table from a wide one, and find the key and value columns of a long one."""

from dataclasses import replace

from birctl.base.advice import Advice
from birctl.base.codes import all_coded, coded
from birctl.base.text import counted, name_some
from birctl.errors import DataError
from birctl.io.read.notation import Notation
from birctl.io.read.options import WIDE_OPTIONS, ReadOptions, matching_errors
from birctl.io.read.table.keyed import Keys, keys_of, pairs_are_unique
from birctl.io.read.table.plans import Long, Wide
from birctl.io.read.table.roles import stated_plan, with_stated_values
from birctl.io.read.table.sample import MOST_DESCRIBED, SAMPLE_ROWS, Column, Sample
from birctl.io.read.table.spelled import stray_warnings
from birctl.io.read.table.wide import better_labels, plan_wide
from birctl.matrix.source import Slab, Source

_ROLES = ("row", "col", "value")
_EXTRAS = ("observed", "lower", "upper")
_NAME_THE_KEYS = "name its columns with --items, --by and --values"
_MAYBE_WIDE = (
    "read as a long table with a line per cell, since two of its columns look like keys; "
    "if so, name them with --items and --by (or give --layout long), and if not, give --layout wide"
)


def plan_table(sample: Sample, options: ReadOptions) -> Wide | Long:
    """Follow the options, or else the look of the sample, with a warning where it is unclear."""
    places = range(len(sample.names))
    errors = [] if options.se is None else matching_errors(options.se, sample.names, places)
    if options.states_roles:
        plan = stated_plan(sample, options, errors)
    else:
        columns = {j: column for j, column in sample.columns.items() if j not in errors}
        plan = _plan(replace(sample, columns=columns, set_aside=len(errors)), options)
        if options.values and isinstance(plan, Long):
            plan = with_stated_values(sample, plan, options)
    if not options.states_roles:
        known = [sample.columns[j] for j in plan.values[:MOST_DESCRIBED] if j in sample.columns]
        plan = replace(
            plan, warnings=(*plan.warnings, *all_coded("unclear-values", stray_warnings(known)))
        )
    if options.se and errors and isinstance(plan, Long):
        return replace(plan, errors=sample.find("se", options.se))
    return replace(plan, errors=tuple(errors)) if isinstance(plan, Wide) else plan


def _plan(sample: Sample, options: ReadOptions) -> Wide | Long:
    if options.asks_for_long:
        return _plan_long(sample, options)
    if options.layout == "wide" or options.row_labels is not None or options.label_key is not None:
        return plan_wide(sample, options)
    long, doubtful = _looks_long(sample)
    if long:
        options.refuse(WIDE_OPTIONS, f"the long table {sample.file}, unless with --layout wide")
    plan = _plan_long(sample, options) if long else plan_wide(sample, options)
    if isinstance(plan, Wide) and (keys := keys_of(sample)):
        older = " (or use --row-key and --col-key); if it is wide, give --layout wide"
        doubt = keys.advice(sample, "read as a wide table, but it has", older)
        return replace(plan, warnings=(doubt,), is_doubted=True)
    if isinstance(plan, Wide) and len(sample.names) > 4 and better_labels(sample, plan.labels):
        return plan
    doubts = (_MAYBE_WIDE if long else _maybe_long(sample),) if doubtful else ()
    return replace(plan, warnings=doubts + plan.warnings)


def _maybe_long(sample: Sample) -> Advice:
    by, items, *_ = _candidates(sample)
    return Advice(
        "read as a wide table, but it may be a long one with a line per cell; if so,",
        Keys(items, (by,)).options(sample),
        " (or give --layout long), and if not, give --layout wide",
    )


def late_doubts(sample: Sample, options: ReadOptions, row_labels: tuple[str, ...]) -> list[str]:
    """Catch a long table sorted by its second key, whose labels recur only past the sample."""
    if (
        options.layout != "auto"
        or options.states_roles
        or options.each
        or options.sample_weight
        or len(sample.names) > 4
        or len(sample.columns) < 3
    ):
        return []
    first, second = list(sample.columns.values())[:2]
    if not first.repeats and _could_be_key(second) and len(set(row_labels)) < 0.8 * len(row_labels):
        return [_maybe_long(sample)]
    return []


def with_long_doubt(source: Source) -> Source:
    """Warn where a three-column array, which is always read as wide, looks like a long table."""
    piece = source.pieces[0]() if source.shape[1] == 3 and source.pieces else None
    if not isinstance(piece, Slab) or piece.values.shape[1] != 3:
        return source
    cells = ([f"{x:.17g}" for x in column] for column in piece.values[:SAMPLE_ROWS].T.tolist())
    columns = map(Column, source.col_labels, cells, [Notation()] * 3)
    if not _looks_long(Sample("", source.col_labels, dict(enumerate(columns))))[0]:
        return source
    doubt = (
        "read as a matrix of three columns, but it looks like a long table; if it is one, "
        "pivot it, or save it as CSV or Parquet"
    )
    return replace(
        source,
        origin=replace(
            source.origin, warnings=(*source.origin.warnings, coded("unclear-layout", doubt))
        ),
    )


def _could_be_key(column: Column) -> bool:
    return column.is_text or column.has_only_integers


def _is_named_key(column: Column) -> bool:
    """Fractions such as times can be keys, if the header says so and none is missing."""
    return column.names_axis and len(column.numbers) == len(column.cells)


def _candidates(sample: Sample) -> dict[int, Column]:
    """The sampled columns, less the line numbers that pandas and R put before a table."""
    return {
        j: column
        for j, column in sample.columns.items()
        if not (j in sample.index and column.name in ("", "__index_level_0__"))
        or len(sample.index) > 1
    }


def _looks_long(sample: Sample) -> tuple[bool, bool]:
    """Whether the table is long, and whether the other reading is plausible too."""
    columns = list(_candidates(sample).values())
    names = {column.name.strip().lower() for column in columns}
    if set(_ROLES) <= names <= {*_ROLES, *_EXTRAS} and sample.is_complete:
        return True, False
    if len(columns) < 3:
        return False, False
    texts = [column for column in columns if column.is_text]
    if sample.is_complete and len(columns) == 3 and len(texts) == 2:
        # Labels that never recur may as well head one column of values and one of remarks.
        return True, texts[0].is_distinct and len(set(texts[1].cells)) > 1
    if sample.is_complete and len(texts) == len(columns) - 1 and not texts[0].is_distinct:
        if columns[:2] == texts[:2] and pairs_are_unique(*texts[:2]):
            return True, False
        if keys := keys_of(sample):
            raise DataError(keys.advice(sample, f"{sample.file}: has"))
        raise DataError(
            f"{sample.file}: looks like a long table with several columns that could be keys "
            f"({name_some([column.name for column in texts])}); {_NAME_THE_KEYS}"
        )
    if len(columns) == 3 and columns[0].names_value:
        columns.reverse()
    if len(columns) < len(sample.columns) and not (columns[0].is_text or columns[0].names_axis):
        return False, False
    return _judge_keys(columns[0], columns[1], columns[2:], sample.is_complete)


def _judge_keys(
    first: Column, second: Column, rest: list[Column], complete: bool
) -> tuple[bool, bool]:
    """Weigh the evidence that the first two columns are keys, as `_looks_long` reports it."""
    keys = (first, second)
    if not all(_could_be_key(key) or key.is_whole or _is_named_key(key) for key in keys):
        return False, False
    named = all(key.is_text or key.names_axis for key in keys)
    values = [column for column in rest if column.names_value]
    unique = pairs_are_unique(first, second)
    # A long table sorted by its second key shows each first key once, for as long as that lasts.
    recurs = not first.is_distinct or (len(set(second.cells)) == 1 and len(second.cells) > 9)
    if len(rest) > 1:
        if named and recurs and complete and len(values) == 1:
            return True, False
        return False, unique and first.repeats and (named or bool(values) or len(rest) == 2)
    if not rest[0].is_numeric:
        return False, False
    if recurs and (values or (named and unique)):
        return True, False
    if (first.is_text or first.names_axis) and not first.repeats:
        return False, named and bool(values)
    written_as_keys = _could_be_key(first) and _could_be_key(second)
    return written_as_keys and unique and first.repeats and second.repeats, True


def _plan_long(sample: Sample, options: ReadOptions) -> Long:
    first, *more = options.value_keys or [None]
    given = (options.row_key, options.col_key, first)
    found = {
        role: sample.find(f"{role}-key", name)
        for role, name in zip(_ROLES, given, strict=True)
        if name is not None
    }
    further = tuple(sample.find("value-key", name) for name in more if name is not None)
    if len(found) == len(_ROLES):
        return Long((found["row"],), found["col"], (found["value"], *further))
    pool = _candidates(sample) if len(sample.names) > 3 else sample.columns
    free = {j: column for j, column in pool.items() if j not in (*found.values(), *further)}
    for role in _ROLES:
        named = [j for j, column in free.items() if column.name.strip().lower() == role]
        if named and role not in found:
            found[role] = named[0]
            del free[named[0]]
    if len(found) + len(free) < len(_ROLES):
        raise DataError(
            f"{sample.file}: a long table needs two key columns and a value column, but this has "
            f"{counted(len(sample.names), 'column')}; check --layout and --delimiter"
        )
    if "value" not in found:
        found["value"] = _value_column(sample, free, keys_needed=2 - len(found))
        del free[found["value"]]
    for role in ("row", "col"):
        if role not in found:
            found[role] = next((j for j in free if _could_be_key(free[j])), next(iter(free)))
            del free[found[role]]
    unused = [column.name for column in free.values() if column.name not in _EXTRAS]
    plan = Long((found["row"],), found["col"], (found["value"], *further))
    if not unused:
        return plan
    first_cells = [sample.described[j].cells for j in (*plan.rows, plan.col, plan.values[0])]
    clashes = len(set(zip(*first_cells, strict=True))) > len(
        set(zip(*first_cells[:2], strict=True))
    )
    if clashes and options.duplicates == "error" and (keys := keys_of(sample)):
        # Averaging the lines would hide that another column tells them apart.
        raise DataError(keys.advice(sample, f"{sample.file}: has"))
    stated = Keys(plan.col, plan.rows).options(sample)
    cause = f"skipped {name_some(unused)} in a long table; to use all its measurements,"
    return replace(plan, warnings=(Advice(cause, stated, ", or choose them with --values"),))


def _value_column(sample: Sample, free: dict[int, Column], keys_needed: int) -> int:
    numeric = [j for j, column in free.items() if column.is_numeric]
    named = [j for j in numeric if free[j].names_value]
    fractional = [j for j in numeric if not _could_be_key(free[j]) and not free[j].names_axis]
    for choice in (named, fractional, numeric):
        if len(choice) == 1:
            return choice[0]
    if len(free) == keys_needed + 1:
        return (numeric or list(free))[-1]
    raise DataError(
        f"{sample.file}: cannot tell which of {name_some([c.name for c in free.values()])} holds "
        f"the values; {_NAME_THE_KEYS}"
    )
