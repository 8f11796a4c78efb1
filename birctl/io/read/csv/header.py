"""Judge whether a line is a header, by how it differs from the lines below it."""

import math
from itertools import pairwise
from typing import NamedTuple

from birctl.base.arrays import position_labels
from birctl.io.read.notation import Notation, is_integer
from birctl.io.read.table.sample import Column, is_even, names_identifier

FIELDS_TO_JUDGE = 200  # a header shows itself long before the end of a wide line


class Verdict(NamedTuple):
    is_header: bool
    is_sure: bool


HEADER = Verdict(True, True)
DATA = Verdict(False, True)


def judge_header(cells: list[str], below: list[list[str]], notation: Notation) -> Verdict:
    cells = cells[:FIELDS_TO_JUDGE]
    if tuple(cells) == position_labels(len(cells)):
        return HEADER
    labels, *others = (
        Column(cell, [row[j] for row in below if j < len(row)], notation)
        for j, cell in enumerate(cells)
    )
    corner, columns = labels.name.strip(), [column for column in others if column.is_numeric]
    names = [column.name for column in columns]
    if corner and names_identifier(corner):
        return HEADER
    if not columns:
        return Verdict(any(map(notation.is_word, cells)), True)
    if any(map(notation.is_word, names)):
        # One word among numbers like those below may be a slip in a line of data.
        numbers = list(filter(notation.is_number, names))
        slip = 2 * len(numbers) > len(names) and not all(map(is_integer, numbers))
        return Verdict(True, not (corner and slip))
    while len(columns) > 1 and not columns[-1].name.strip() and not columns[-1].numbers:
        columns.pop()
    if not corner:
        return _judge_blank_corner(labels, columns)
    if any(column.is_text and column.name in column.cells for column in (labels, *others)):
        return DATA
    if not labels.is_text and not notation.is_word(corner):
        return Verdict(False, _judge_numbers([labels, *columns]) != HEADER)
    verdict = _judge_numbers(columns)
    if below and not labels.is_text:  # a word above a column of numbers
        return Verdict(True, verdict.is_header or labels.has_only_integers)
    return verdict


def _judge_blank_corner(labels: Column, columns: list[Column]) -> Verdict:
    """A blank first cell is the corner above labels, or else a missing value."""
    names = tuple(column.name for column in columns)
    if labels.is_text:
        return HEADER
    if not labels.cells or not all(cell.strip() for cell in (*names, *labels.cells)):
        return DATA
    if names == position_labels(len(names)) or labels.counts_up:
        return HEADER
    if _judge_numbers(columns).is_header:
        return HEADER
    if labels.has_only_integers and _mostly_fractions(columns):
        return HEADER
    numbering = labels.has_only_integers and labels.is_distinct and all(map(is_integer, names))
    return Verdict(numbering or _is_ordered(labels.numbers), False)


def _judge_numbers(columns: list[Column]) -> Verdict:
    """Whether the numbers above `columns` are so unlike their values that they are names."""
    parsed = (column.notation.parse(column.name) for column in columns)
    numbers = [x for x in parsed if x is not None and not math.isnan(x)]
    values = [x for column in columns for x in column.numbers]
    if not values or len(set(numbers)) < len(columns):
        return DATA
    low, high = min(values), max(values)
    outside = 2 * sum(not low <= x <= high for x in numbers) > len(numbers)
    whole = all(is_integer(column.name) for column in columns)
    unlike = outside or (whole and _mostly_fractions(columns))
    years = whole and all(1800 <= x <= 2200 for x in numbers)
    if unlike and years:
        return Verdict(True, not 1000 <= high <= 4000 or is_even(numbers))
    if len(numbers) < 2:
        return Verdict(False, not unlike)
    following = [column.numbers[0] for column in columns if column.numbers]
    if is_even(numbers) and is_even(following) and len(numbers) > 2:
        return Verdict(False, not (unlike and whole))
    if years and len(numbers) < 8 and {b - a for a, b in pairwise(numbers)} == {1}:
        return Verdict(True, False)
    if is_even(numbers) and len(numbers) > (2 if unlike and numbers[0] < numbers[1] else 7):
        return HEADER
    if unlike and whole:
        ordered = len(numbers) > 4 and _is_ordered(numbers) and not _is_ordered(following)
        return Verdict(True, ordered)
    patterned = (unlike and _is_ordered(numbers)) or (is_even(numbers) and len(numbers) > 2)
    return Verdict(False, not patterned)


def _mostly_fractions(columns: list[Column]) -> bool:
    fractions = [not x.is_integer() for column in columns for x in column.numbers]
    return 2 * sum(fractions) > len(fractions)


def _is_ordered(numbers: list[float]) -> bool:
    signs = {(b > a) - (b < a) for a, b in pairwise(numbers)}
    return len(numbers) > 2 and signs in ({1}, {-1})
