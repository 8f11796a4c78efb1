"""Text columns that suggest a misreading: forms, labels in a later column, slips in keys."""

import shlex
import unicodedata
from itertools import combinations

from birctl.base.arrays import Labels
from birctl.base.text import printable
from birctl.io.read.table.sample import Column, Sample, names_identifier
from birctl.meaning.words import names_instrument, names_item

# Fewer lines repeat, or differ, by chance.
_LEAST_LINES = 4
_MOST_CRITERIA_NAMED = 4


def form_keys(sample: Sample) -> list[Column]:
    """The keys of the rows and the columns, if the table has a line for each judge and entry."""
    columns = [c for j, c in sample.columns.items() if j not in sample.partitions or _named(c)]
    keys = [c for c in columns if _is_key(c) and len(c.cells) >= _LEAST_LINES]
    pairs = [
        sorted(pair, key=lambda key: (not names_instrument(key.name), names_item(key.name)))
        for pair in combinations(keys, 2)
        if pairs_are_unique(*pair) and (_named(*pair) or pair[0] is sample.columns.get(0))
    ]
    return max(pairs, key=lambda pair: _named(*pair), default=[])


def form_doubt(sample: Sample) -> str | None:
    if not (keys := form_keys(sample)):
        return None
    row, col = keys
    values = [
        c.name
        for c in sample.columns.values()
        if c.numbers and not c.is_text and c not in (row, col)
    ]
    options = [("--row-key", row.name), ("--col-key", col.name)]
    options += [("--value-key", name) for name in values[:_MOST_CRITERIA_NAMED]]
    given = " ".join(f"{option} {printable(shlex.quote(name))}" for option, name in options)
    return (
        f"read as a wide table, but it has a line for each {row.name!r} and {col.name!r}; give "
        f"{given}, with a --value-key for each criterion to use, or else --layout wide"
    )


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


def pairs_are_unique(first: Column, second: Column) -> bool:
    """Whether two columns tell the lines apart, allowing for some duplicates."""
    return len(set(zip(first.cells, second.cells, strict=True))) >= 0.9 * len(first.cells)


def _is_key(column: Column) -> bool:
    named = column.has_only_integers and _named(column)
    return bool(column.repeats and len(set(column.cells)) > 1 and (column.is_text or named))


def _named(*columns: Column) -> int:
    return sum(names_instrument(c.name) or names_item(c.name) for c in columns)


def key_warnings(title: str, labels: Labels) -> list[str]:
    """Point out keys that were probably not meant as labels of their own."""
    seen: dict[str, str] = {}
    for label in labels:
        bare = unicodedata.normalize("NFKC", " ".join(label.split()))
        # Among many keys, such as generated ones, letter case is likely to be meant.
        if len(labels) <= 1000:
            bare = bare.casefold().rstrip(".") or bare
        if not bare:
            return [f"column {title!r} has an empty key, which is kept as a label of its own"]
        if (other := seen.setdefault(bare, label)) != label:
            return [f"column {title!r} has both {other!a} and {label!a}, which are kept apart"]
    return []
