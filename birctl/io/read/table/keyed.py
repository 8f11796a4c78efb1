"""Find the keys of a table that has several lines for each item, by how their cells recur."""

import math
import unicodedata
from collections.abc import Collection
from dataclasses import replace
from itertools import combinations, groupby
from typing import NamedTuple

from birctl.base.advice import Advice, each_with
from birctl.base.arrays import Labels
from birctl.io.read.table.design import design_in_long
from birctl.io.read.table.evidence import avoid_ties, distinct
from birctl.io.read.table.sample import Column, Sample
from birctl.meaning.words import names_instrument, names_item

# Fewer lines repeat, or differ, by chance. Keys that are plain numbers need the second number.
LEAST_LINES, LEAST_NUMBERED_LINES = 4, 10
# Keys tell this share of the lines apart, which allows for some duplicates.
UNIQUE_SHARE = 0.9
# Marks recur too. Numbers are keys only if they tell lines apart far better than chance would, or
# if they tell all apart, one of them comes in runs, and this share of their combinations is there.
CROSSED_SHARE = 0.7
MOST_KEYS = 4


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
        design = design_in_long(sample.throughout, self.items, self.by, numeric)
        values = [j for j in numeric if j not in design]
        if with_values and 0 < len(values) < len(numeric):
            options += each_with("--values", [sample.handle(j) for j in values])
        return options + ["--duplicates", "mean"] * self.repeats

    def advice(self, sample: Sample, before: str, after: str = "") -> Advice:
        """Says what these keys are, after `before`, and how to rank either."""
        items, by = sample.names[self.items], " and ".join(repr(sample.names[j]) for j in self.by)
        cause = f"{before} a line for each {items!r} and {by}; to rank each {items!r},"
        after = f", or exchange the names to rank the other{after}"
        return Advice(cause, self.options(sample), after)


def keys_of(sample: Sample, known: Collection[int] = ()) -> Keys | None:
    """The fewest columns that tell the lines apart, with the `known` ones among them."""
    if known or not _has_labels(sample) or any(map(_is_in_runs, sample.columns.values())):
        sample = sample.throughout
    columns = sample.columns if set(known) <= sample.columns.keys() else sample.described
    keys = {
        j: column
        for j, column in columns.items()
        if _recurs(column) and (j not in sample.partitions or _named(column))
    }
    for size in range(max(2, len(known)), MOST_KEYS + 1):
        found = [
            group
            for group in combinations(keys, size)
            if set(known) <= set(group) and _are_keys(sample, {j: keys[j] for j in group}, known)
        ]
        if found:
            best = max(found, key=lambda group: _credit([keys[j] for j in group]))
            return _with_roles({j: keys[j] for j in best}, repeats=False)
    texts = {j: column for j, column in keys.items() if column.is_text}
    are_few = len(texts) == 2 or (2 < len(texts) <= MOST_KEYS and len(_numeric(sample)) == 1)
    if are_few and set(known or [0]) <= texts.keys() and not _has_labels(sample):
        return _with_roles(texts, repeats=True)
    return None


def _is_in_runs(column: Column) -> bool:
    """Whether equal cells stand together, as in a table that is sorted by this column."""
    return column.repeats and len(list(groupby(column.cells))) == distinct(column)


def pairs_are_unique(*columns: Column) -> bool:
    """Whether these columns tell the lines apart."""
    return distinct(*columns) >= UNIQUE_SHARE * len(columns[0].cells)


def _numeric(sample: Sample) -> list[int]:
    columns = sample.described
    return [j for j, column in columns.items() if _holds_values(column) and j not in sample.index]


def _holds_values(column: Column) -> bool:
    """Durations and numbered answers count, as they will once the roles are stated."""
    return not column.is_text or not (
        replace(column, notation=replace(column.notation, written=True)).is_text
    )


def _recurs(column: Column) -> bool:
    varies = len(column.cells) >= LEAST_LINES and distinct(column) > 1
    return varies and column.repeats and (column.is_text or column.has_only_integers)


def _has_labels(sample: Sample) -> bool:
    return any(each.words and not each.repeats and each.is_text for each in sample.columns.values())


def _are_keys(sample: Sample, group: dict[int, Column], known: Collection[int]) -> bool:
    columns = list(group.values())
    lines, combined = len(columns[0].cells), math.prod(map(distinct, columns))
    if combined < UNIQUE_SHARE * lines or not pairs_are_unique(*columns):
        return False
    if all(column.is_text or _named(column) or j in known for j, column in group.items()):
        leads = 0 in group or known
        if leads or (len(group) == 2 and _named(*columns)):
            return True
    is_crossed = distinct(*columns) == lines >= CROSSED_SHARE * combined
    is_laid_out = is_crossed and any(map(_is_in_runs, columns))
    if lines < LEAST_NUMBERED_LINES or not (is_laid_out or avoid_ties([x.codes for x in columns])):
        return False
    may_be_long = known or not _has_labels(sample) or len(_numeric(sample)) == 1
    return bool(may_be_long) and any(j not in group for j in _numeric(sample))


def _credit(columns: list[Column]) -> tuple[int, int]:
    return sum(column.is_text for column in columns), _named(*columns)


def _with_roles(group: dict[int, Column], repeats: bool) -> Keys:
    """Where no name says, the last key of text holds the items, as in any long table."""

    def as_items(j: int) -> tuple[int, ...]:
        name = group[j].name
        return names_item(name), not names_instrument(name), group[j].is_text, j

    items = max(group, key=as_items)
    repeats = repeats or distinct(*group.values()) < len(group[items].cells)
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
