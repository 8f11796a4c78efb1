"""The first lines of a table, from which its layout is judged."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from birctl.base.arrays import Array, Labels
from birctl.base.globs import nearest_first, place_of
from birctl.base.text import counted, name_some
from birctl.errors import UsageError
from birctl.io.read.notation import LIMIT_SIGNS, Notation, is_integer, is_labelled

SAMPLE_ROWS = 1000
_LEADING_COLUMNS = 11
# Past this many columns, all are taken to hold values.
MOST_DESCRIBED = 300
# Fewer answers may all differ by chance.
_MOST_LEVELS = 7
_LEAST_CODE_DIGITS = 4
# Keys are judged on this many runs of SAMPLE_ROWS lines, in a table of at most this many columns.
SPREAD_RUNS, _MOST_KEYED_COLUMNS = 50, 20

_IDENTIFIER = re.compile(
    r"(?i:#|unnamed: 0|(row[ ._]?)?(id|index|idx|label|name|key)s?|row|no\.?|nr\.?"
    r"|.*[ ._-](id|code|name|label|key|no)|id[ ._-].*|(user|item|movie|sample|subject|gene)id)"
    r"|.*[a-z]I[dD]"
)
# These name an axis when they stand alone, but might also name a measurement.
_AXIS_NAME = re.compile(
    r"(?i)i|j|col|column|code|year|month|week|day|date|hour|time|timestamp|user|item|movie|product"
    r"|sample|subject|patient|participant|student|question|rater|judge|station|sensor|site|gene"
    r"|model|instrument|run|trial|variable"
)
_VALUE_NAME = re.compile(r"(?i)val(ue)?|rating|score|reading|measurement|count|response|result")
_ZERO_PADDED = re.compile(r"0[0-9]+")


def sampled_columns(width: int) -> list[int]:
    """The columns worth a look: labels and keys come first, or else last."""
    return sorted({*range(min(width, _LEADING_COLUMNS)), width - 1})


def is_even(numbers: list[float]) -> bool:
    """Whether the numbers go by equal steps that are not zero."""
    steps = {f"{b - a:.6g}" for a, b in pairwise(numbers)}
    return len(steps) == 1 and steps != {"0"}


def names_identifier(name: str) -> bool:
    """Whether a column of this name holds labels, whatever they look like."""
    return _IDENTIFIER.fullmatch(name.strip()) is not None


@dataclass(frozen=True)
class Column:
    """The first cells of a column, as text. `typed_text` if the file declares it not numeric."""

    name: str
    cells: Sequence[str]
    notation: Notation
    typed_text: bool = False

    @cached_property
    def _parsed(self) -> list[float | None]:
        """A limit is a gap here. `1 - Ann` is a word where no cell recurs, as levels would."""
        names = self.is_distinct and len(self.cells) > _MOST_LEVELS
        known = {x: None if names and is_labelled(x) else self._value(x) for x in set(self.cells)}
        return [known[cell] for cell in self.cells]

    @cached_property
    def values(self) -> Array:
        """With NaN for gaps and words."""
        return np.array(self._parsed, float)

    @cached_property
    def codes(self) -> Array:
        """Equal for equal cells, and numbered from 0 as they first appear."""
        known: dict[str, int] = {}
        return np.array([known.setdefault(cell, len(known)) for cell in self.cells], np.int64)

    def _value(self, cell: str) -> float | None:
        value = self.notation.parse(cell)
        return math.nan if value is not None and cell.lstrip()[:1] in LIMIT_SIGNS else value

    @cached_property
    def numbers(self) -> list[float]:
        return [x for x in self._parsed if x is not None and not math.isnan(x)]

    @cached_property
    def words(self) -> int:
        return self._parsed.count(None)

    @property
    def is_numeric(self) -> bool:
        return self.words == 0 or self.words < len(self.numbers)

    @cached_property
    def is_text(self) -> bool:
        """Mostly words, or digits that only text would keep as they are."""
        if not self.is_numeric:
            return True
        if not self.has_only_integers:
            return False
        return self.typed_text or any(_ZERO_PADDED.fullmatch(cell) for cell in self.cells)

    @property
    def is_code(self) -> bool:
        """Digits that are kept as text because they name something, and not only by accident."""
        widths = {len(cell) for cell in self.cells}
        is_padded = any(_ZERO_PADDED.fullmatch(cell) for cell in self.cells)
        is_serial = len(widths) == 1 and min(widths) >= _LEAST_CODE_DIGITS
        return self.is_text and (is_padded or is_serial or names_identifier(self.name))

    @cached_property
    def has_only_integers(self) -> bool:
        """Every cell, words apart, is written as an integer."""
        pairs = dict(zip(self.cells, self._parsed, strict=True))
        return all(x is None or is_integer(cell) for cell, x in pairs.items())

    @property
    def is_whole(self) -> bool:
        """Every cell is a whole number, however it is written."""
        return len(self.numbers) == len(self.cells) and all(x.is_integer() for x in self.numbers)

    @property
    def is_distinct(self) -> bool:
        return len(set(self.cells)) == len(self.cells)

    @property
    def repeats(self) -> bool:
        """Whether cells recur as the keys of a long table do, and not just now and then."""
        return len(set(self.cells)) <= 0.8 * len(self.cells)

    @property
    def counts_up(self) -> bool:
        """Whether three or more cells rise by one each, as line numbers and years do."""
        if len(self.cells) < 3 or not self.is_whole:
            return False
        return all(x == self.numbers[0] + k for k, x in enumerate(self.numbers))

    @property
    def names_axis(self) -> bool:
        return names_identifier(self.name) or _AXIS_NAME.fullmatch(self.name.strip()) is not None

    @property
    def names_value(self) -> bool:
        return _VALUE_NAME.fullmatch(self.name.strip()) is not None


@dataclass(frozen=True)
class Sample:
    """All the column names of a table, and the first cells of its `sampled_columns`.

    `index` lists the columns that the file itself marks as row labels. Without a header, `names`
    are positions.
    """

    file: str
    names: Labels
    columns: dict[int, Column]
    index: tuple[int, ...] = ()
    has_header: bool = True
    partitions: tuple[int, ...] = ()  # the columns that folder names stand for
    set_aside: int = 0  # how many columns an option has claimed, which `columns` then lacks
    is_frame: bool = False  # so that its labels are seldom in a column, and never in the last
    fetch: Callable[[list[int]], dict[int, Column]] | None = None  # samples further columns
    # Where the table goes on past the sample: its columns over runs of lines from start to end.
    spread: Callable[[list[int]], dict[int, Column]] | None = None

    @property
    def is_complete(self) -> bool:
        return len(self.columns) + self.set_aside == len(self.names)

    @cached_property
    def described(self) -> dict[int, Column]:
        """The first cells of every column, unless the table is very wide."""
        if self.fetch is None:
            return self.columns
        wanted = [j for j in range(min(len(self.names), MOST_DESCRIBED)) if j not in self.columns]
        return dict(sorted((self.columns | (self.fetch(wanted) if wanted else {})).items()))

    @cached_property
    def throughout(self) -> "Sample":
        """The same over many more lines, since a key may change only after thousands of them."""
        if self.spread is None or len(self.names) > _MOST_KEYED_COLUMNS:
            return self
        found = self.spread(list(self.described))
        columns = {j: found[j] for j in self.columns}
        return replace(self, columns=columns, fetch=lambda _: found, spread=None)

    def find(self, option: str, name: str) -> int:
        """The column that an option names, by its header or as `@3`."""
        hits = [j for j, other in enumerate(self.names) if other == name] or [
            j for j, other in enumerate(self.names) if other.strip().lower() == name.strip().lower()
        ]
        if not hits and (place := place_of(name)) is not None and place < len(self.names):
            return place
        if len(hits) != 1:
            near = name_some(nearest_first(name, self.names), 10)
            choices = " or ".join(f"@{j + 1}" for j in hits) or f"one of {near}"
            raise UsageError(
                f"{self.file}: --{option} {name!r} names {counted(len(hits), 'column')}; "
                f"choose {choices}"
            )
        return hits[0]

    def handle(self, j: int) -> str:
        """What an option can call a column: its name, or else its place."""
        name = self.names[j]
        is_usable = name.strip() and name.isprintable() and not name.startswith(("-", "__index"))
        return (
            name if self.has_header and is_usable and self.names.count(name) == 1 else f"@{j + 1}"
        )
