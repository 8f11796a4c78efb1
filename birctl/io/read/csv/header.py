"""Judge whether a line is a header. Each verdict is a pair: whether it is, and if surely."""

import math
from itertools import pairwise

from birctl.io.read.notation import Notation, is_integer
from birctl.io.read.table.sample import Column, names_identifier

FIELDS_TO_JUDGE = 200  # a header shows itself long before the end of a wide line


def judge_header(cells: list[str], below: list[list[str]], notation: Notation) -> tuple[bool, bool]:
    """Whether `cells` are a header to the lines `below`, and whether that is beyond doubt."""
    if cells == list(map(str, range(len(cells)))):
        return True, True
    cells = cells[:FIELDS_TO_JUDGE]
    columns = [
        Column("", [row[j] for row in below if j < len(row)], notation) for j in range(len(cells))
    ]
    over_values = [
        cell for cell, column in zip(cells[1:], columns[1:], strict=True) if column.is_numeric
    ]
    values = [x for column in columns[1:] if column.is_numeric for x in column.numbers]
    numbers = [cell for cell in over_values if notation.is_number(cell)]
    if not over_values:
        return notation.is_word(cells[0]) or any(map(notation.is_word, cells)), True
    corner, labels = cells[0].strip(), columns[0]
    named = bool(corner) and names_identifier(corner) and corner not in labels.cells
    if any(map(notation.is_word, over_values)):
        # One word among numbers like those below may be a slip in a line of data.
        slip = 2 * len(numbers) > len(over_values) and not all(map(is_integer, numbers))
        return True, named or not corner or not slip
    if not corner:
        return _judge_blank_corner(over_values, labels, values, notation)
    while len(over_values) > 1 and not over_values[-1].strip():
        over_values.pop()
    if not notation.is_word(corner) and not labels.is_text:
        return False, _judge_numbers(cells, values, notation) != (True, True)
    if named:
        return True, True
    verdict = _judge_numbers(over_values, values, notation)
    if below and not labels.is_text and notation.is_word(corner):
        return True, verdict[0] or labels.has_only_integers
    return verdict


def _judge_blank_corner(
    cells: list[str], labels: Column, values: list[float], notation: Notation
) -> tuple[bool, bool]:
    """A blank first cell is the corner above labels, or else a missing value."""
    if labels.is_text or (labels.cells and cells == list(map(str, range(len(cells))))):
        return True, True
    if not labels.cells or not all(cell.strip() for cell in (*cells, *labels.cells)):
        return False, True
    if labels.counts_up or _judge_numbers(cells, values, notation)[0]:
        return True, True
    fractions = sum(not x.is_integer() for x in values)
    if labels.has_only_integers and (2 * fractions > len(values) or all(map(is_integer, cells))):
        return labels.is_distinct or fractions > 0, fractions > 0
    return _is_ordered(labels.numbers), False


def _judge_numbers(cells: list[str], values: list[float], notation: Notation) -> tuple[bool, bool]:
    """Whether numbers are so unlike the `values` below that they name columns, and if surely."""
    numbers = [x for x in map(notation.parse, cells) if x is not None and not math.isnan(x)]
    if not values or len(set(numbers)) < len(cells):
        return False, True
    low, high = min(values), max(values)
    outside = 2 * sum(not low <= x <= high for x in numbers) > len(numbers)
    whole = all(map(is_integer, cells))
    unlike = outside or (whole and 2 * sum(not x.is_integer() for x in values) > len(values))
    steps = {round(b - a, 9) for a, b in pairwise(numbers)}
    regular = len(steps) == 1 and (len(numbers) > 2 or steps == {1})
    years = whole and all(1800 <= x <= 2200 for x in numbers)
    if unlike and (regular or years or (whole and len(numbers) > 4 and _is_ordered(numbers))):
        return True, True
    if regular and len(numbers) > 7:
        return True, True
    if unlike and (whole or _is_ordered(numbers)):
        return whole, False
    return False, not (regular and len(numbers) > 2)


def _is_ordered(numbers: list[float]) -> bool:
    steps = {math.copysign(1, b - a) if a != b else 0 for a, b in pairwise(numbers)}
    return len(numbers) > 2 and steps in ({1}, {-1})
