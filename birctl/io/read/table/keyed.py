"""Find the keys of a table that has several lines for each item, by how their cells recur."""

import math
import unicodedata
from collections import Counter
from dataclasses import replace
from itertools import combinations, groupby
from typing import NamedTuple

from birctl.base.advice import Advice, each_with
from birctl.base.arrays import Labels
from birctl.io.read.table.sample import Column, Sample, names_identifier
from birctl.meaning.words import names_instrument, names_item

# Fewer lines repeat, or differ, by chance. Keys that are plain numbers need the second number.
LEAST_LINES, LEAST_NUMBERED_LINES = 4, 10
# Keys tell this share of the lines apart, which allows for some duplicates.
UNIQUE_SHARE = 0.9
# Marks recur too. Numbers are keys only if they tell all lines apart, one of them comes in runs,
# and this share of their combinations is there.
CROSSED_SHARE = 0.7


class Keys(NamedTuple):
    """Positions in the file. With `repeats`, some lines have the same keys."""

    items: int
    by: tuple[int, ...]
    repeats: bool = False

    def options(self, sample: Sample, with_values: bool = True) -> list[str]:
        """Those that read the table so, with every criterion and no identifier."""
        options = ["--items", sample.handle(self.items)]
        options += each_with("--by", [sample.handle(j) for j in self.by])
        numeric = [j for j in _numeric(sample) if j not in (self.items, *self.by)]
        values = [j for j in numeric if not describes(sample, j, self)]
        if with_values and 0 < len(values) < len(numeric):
            options += each_with("--values", [sample.handle(j) for j in values])
        return options + ["--duplicates", "mean"] * self.repeats

    def advice(self, sample: Sample, before: str, after: str = "") -> Advice:
        """Says what these keys are, after `before`, and how to rank either."""
        items, by = sample.names[self.items], " and ".join(repr(sample.names[j]) for j in self.by)
        cause = f"{before} a line for each {items!r} and {by}; to rank each {items!r},"
        after = f", or exchange the names to rank the other{after}"
        return Advice(cause, self.options(sample), after)


def keys_of(sample: Sample, known: int | None = None) -> Keys | None:
    """The fewest columns that tell the lines apart, with the `known` one among them."""
    columns = (
        sample.described if known is not None and known not in sample.columns else sample.columns
    )
    keys = {
        j: column
        for j, column in columns.items()
        if _recurs(column) and (j not in sample.partitions or _named(column))
    }
    for size in 2, 3:
        found = [
            group
            for group in combinations(keys, size)
            if known in (None, *group) and _are_keys(sample, {j: keys[j] for j in group}, known)
        ]
        if found:
            best = max(found, key=lambda group: _credit([keys[j] for j in group]))
            return _with_roles({j: keys[j] for j in best}, repeats=False)
    texts = {j: column for j, column in keys.items() if column.is_text}
    if len(texts) == 2 and (0 if known is None else known) in texts and not _has_labels(sample):
        return _with_roles(texts, repeats=True)
    return None


def describes(sample: Sample, j: int, keys: Keys) -> bool:
    """Whether a column only goes with a key, as a car's number does, or numbers the lines."""
    columns = sample.described
    if j not in columns or not all(k in columns for k in (keys.items, *keys.by)):
        return False
    column = columns[j]
    if column.has_only_integers and column.is_distinct:
        return column.counts_up or names_identifier(column.name)
    if column.has_only_integers and _is_dealt_out(column, columns[keys.by[0]]):
        return any(not columns[k].has_only_integers or columns[k].words for k in _numeric(sample))
    return bool(column.numbers) and any(
        columns[k].repeats and _distinct(columns[k], column) == _distinct(columns[k])
        for k in (keys.items, *keys.by)
    )


def _is_dealt_out(column: Column, by: Column) -> bool:
    """Lanes and replicates recur in the same numbers for each instrument. Places do not recur."""
    hands: dict[str, list[str]] = {}
    for key, cell in zip(by.cells, column.cells, strict=True):
        hands.setdefault(key, []).append(cell)
    ((hand, count),) = Counter(tuple(sorted(each)) for each in hands.values()).most_common(1)
    return 1 < len(set(hand)) <= len(hand) / 2 and count >= max(3, CROSSED_SHARE * len(hands))


def pairs_are_unique(*columns: Column) -> bool:
    """Whether these columns tell the lines apart."""
    return _distinct(*columns) >= UNIQUE_SHARE * len(columns[0].cells)


def _distinct(*columns: Column) -> int:
    return len(set(zip(*(column.cells for column in columns), strict=True)))


def _numeric(sample: Sample) -> list[int]:
    columns = sample.described
    return [j for j, column in columns.items() if _holds_values(column) and j not in sample.index]


def _holds_values(column: Column) -> bool:
    """Durations and numbered answers count, as they will once the roles are stated."""
    return not replace(column, notation=replace(column.notation, written=True)).is_text


def _recurs(column: Column) -> bool:
    varies = len(column.cells) >= LEAST_LINES and _distinct(column) > 1
    return varies and column.repeats and (column.is_text or column.has_only_integers)


def _has_labels(sample: Sample) -> bool:
    return any(each.words and not each.repeats and each.is_text for each in sample.columns.values())


def _are_keys(sample: Sample, group: dict[int, Column], known: int | None) -> bool:
    columns = list(group.values())
    if not pairs_are_unique(*columns):
        return False
    if all(column.is_text or _named(column) for column in columns):
        leads = 0 in group or known is not None
        if leads or (len(group) == 2 and _named(*columns)):
            return True
    lines = len(columns[0].cells)
    in_runs = any(len(list(groupby(each.cells))) == _distinct(each) for each in columns)
    is_crossed = _distinct(*columns) == lines >= CROSSED_SHARE * math.prod(map(_distinct, columns))
    may_be_long = known is not None or not _has_labels(sample) or len(_numeric(sample)) == 1
    has_values = any(j not in group for j in _numeric(sample)) if is_crossed else False
    return lines >= LEAST_NUMBERED_LINES and in_runs and may_be_long and has_values


def _credit(columns: list[Column]) -> tuple[int, int]:
    return sum(column.is_text for column in columns), _named(*columns)


def _with_roles(group: dict[int, Column], repeats: bool) -> Keys:
    """Where no name says, the last key of text holds the items, as in any long table."""

    def as_items(j: int) -> tuple[int, ...]:
        name = group[j].name
        return names_item(name), not names_instrument(name), group[j].is_text, j

    items = max(group, key=as_items)
    repeats = repeats or _distinct(*group.values()) < len(group[items].cells)
    return Keys(items, tuple(j for j in group if j != items), repeats)


def _named(*columns: Column) -> int:
    return sum(names_instrument(each.name) or names_item(each.name) for each in columns)


def key_warnings(title: str, labels: Labels) -> list[str]:
    """Point out keys that were probably not meant as labels of their own."""
    seen: dict[str, str] = {}
    for label in labels:
        bare = unicodedata.normalize("NFKC", " ".join(label.split()))
        # Among many keys, such as generated ones, letter case is likely to be meant.
        if len(labels) <= 1000:
            bare = bare.casefold().rstrip(".") or bare
        if not bare:
            return [
                f"column {title!r} has an empty key, which is kept as a label of its own; "
                f"to leave its lines out, give --drop-line ''"
            ]
        if (other := seen.setdefault(bare, label)) != label:
            return [f"column {title!r} has both {other!a} and {label!a}, which are kept apart"]
    return []
