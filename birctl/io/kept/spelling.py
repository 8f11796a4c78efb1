"""Write a fill as the other cells of its column are written."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from birctl.base.arrays import Array
from birctl.io.read.notation import Notation, duration_text, is_duration, is_labelled, is_priced

# A fill has as many digits as its column, within these. More would bury the measured values.
LEAST_DIGITS, MOST_DIGITS = 6, 15
_CELLS_SAMPLED = 200
_AROUND_DIGITS = re.compile(r"-?([^0-9.,]*).*?([^0-9]*)")


@dataclass(frozen=True)
class Spelling:
    """A column of `words` gets the nearest. A duration has so many `colons`."""

    decimal: str
    words: dict[float, str]
    prefix: str = ""
    suffix: str = ""
    factor: int = 1  # a sheet holds 0.24 where it shows 24%
    colons: int = 0
    digits: int = LEAST_DIGITS

    @classmethod
    def of(
        cls, shown: Sequence[str], values: Array, notation: Notation, levels: Sequence[str]
    ) -> "Spelling":
        """Like these cells, which were read as those `values`."""
        pairs = ((text.strip(), value) for text, value in zip(shown, values.tolist(), strict=True))
        seen = {text: value for text, value in pairs if value == value}
        cells = dict(islice(seen.items(), _CELLS_SAMPLED))
        plain = replace(notation, recode=(), marked=[""])
        numbers = [text for text in cells if plain.is_number(text) and not is_labelled(text)]
        if not numbers:
            # A stated level may be one that this column happens to lack.
            is_scale = not cells or {x.lower() for x in levels} & {x.lower() for x in cells}
            words = {k + 1.0: word for k, word in enumerate(levels) if is_scale}
            return cls(notation.decimal, words | {cells[x]: x for x in sorted(cells, reverse=True)})
        digits = max(len(re.sub(r"(?i)e.*|\D", "", text).strip("0")) for text in numbers)
        colons = max((text.count(":") for text in numbers if is_duration(text)), default=0)
        found = cls(notation.decimal, {}, colons=colons)
        found = replace(found, digits=min(max(digits, LEAST_DIGITS), MOST_DIGITS))
        if all(text.endswith("%") for text in numbers):
            is_share = any(plain.parse(text) != cells[text] for text in numbers)
            return replace(found, suffix="%", factor=100 if is_share else 1)
        if all(map(is_priced, numbers)) and (signs := _AROUND_DIGITS.fullmatch(numbers[0])):
            return replace(found, prefix=signs[1], suffix=signs[2])
        return found

    def __call__(self, value: float) -> str:
        if self.words:
            return self.words[min(self.words, key=lambda level: abs(level - value))]
        if self.colons:
            return duration_text(value, self.colons, 2).replace(".", self.decimal)
        size = abs(value) * self.factor
        digits = max(self.digits, len(f"{size:.0f}") + 1)
        text = np.format_float_positional(size, digits, fractional=False, trim="-")
        return "-" * (value < 0) + self.prefix + text.replace(".", self.decimal) + self.suffix
