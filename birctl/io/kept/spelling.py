"""Write a fill as the other cells of its column are written."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from birctl.io.read.notation import Notation, is_duration, is_labelled

# More digits would only bury the measured values among the filled ones.
DIGITS = 6


@dataclass(frozen=True)
class Spelling:
    """`words` are those of a scale's levels. A duration has so many `colons`."""

    decimal: str
    words: dict[float, str]
    suffix: str = ""
    colons: int = 0

    @classmethod
    def of(cls, cells: Sequence[str], notation: Notation, words: dict[float, str]) -> "Spelling":
        """Like these `cells`."""
        values = [cell.strip() for cell in cells if notation.is_number(cell)]
        suffix = "%" if values and all(cell.endswith("%") for cell in values) else ""
        colons = max((cell.count(":") for cell in values if is_duration(cell)), default=0)
        return cls(notation.decimal, words, suffix, colons)

    def __call__(self, value: float) -> str:
        if value in self.words:
            return self.words[value]
        if self.colons and value >= 0:
            minutes, seconds = divmod(round(value, 2), 60)
            start = (
                f"{minutes // 60:.0f}:{minutes % 60:02.0f}" if self.colons > 1 else f"{minutes:.0f}"
            )
            text = f"{start}:{seconds:05.2f}".removesuffix(".00")
        else:
            digits = max(DIGITS, len(f"{abs(value):.0f}") + 1)
            text = np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")
        return text.replace(".", self.decimal) + self.suffix


def level_words(
    cells: Sequence[str], notation: Notation, levels: Sequence[str]
) -> dict[float, str]:
    """The text for each level of --levels, and for each answer such as `4 - Agree`."""
    words = {float(k + 1): word for k, word in enumerate(levels)}
    for cell in set(cells):
        if is_labelled(cell) and (value := notation.parse(cell)) is not None:
            words[value] = min(words.get(value, cell), cell)
    return words
