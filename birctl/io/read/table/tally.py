"""The rule for words among values: a column of them is skipped, and a stray one is an error."""

from collections.abc import Callable, Sequence

import numpy as np

from birctl.base.arrays import Array
from birctl.base.text import counted, name_some, quoted, shortened
from birctl.errors import DataError
from birctl.io.read.notation import LIMIT_SIGNS, is_written

_SEVERAL = 2


class Tally:
    """Counts of the numbers and the words in each column, and where its first word stands."""

    def __init__(self, file: str, names: Sequence[str]) -> None:
        self.file = file
        self.names = names
        self.has_number = np.zeros(len(names), bool)
        self.words = np.zeros(len(names), np.int64)
        self.first_word: dict[int, tuple[int, str]] = {}

    def add(
        self, column: int, top: int, values: Array, words: Array, text_at: Callable[[int], str]
    ) -> None:
        """Count a run of one column from row `top`; `words` are positions within the run."""
        self.has_number[column] |= not np.isnan(values).all()
        self.words[column] += len(words)
        if len(words) and column not in self.first_word:
            self.first_word[column] = top + int(words[0]), text_at(int(words[0]))

    def add_strip(
        self, top: int, strip: Array, words: Array, text_at: Callable[[int], str]
    ) -> None:
        """Count whole rows from row `top`; `words` are positions in the flattened strip."""
        self.has_number |= ~np.isnan(strip).all(axis=0)
        rows, columns = np.divmod(words, strip.shape[1])
        for column, first, count in zip(
            *np.unique(columns, return_index=True, return_counts=True), strict=True
        ):
            self.words[column] += count
            if column not in self.first_word:
                self.first_word[int(column)] = top + int(rows[first]), text_at(int(words[first]))

    def skip(self, column: int, example: str) -> None:
        """Leave out a column whose type holds no numbers."""
        self.words[column] = _SEVERAL
        self.first_word[column] = 0, example

    def strays(self, *, skipping: bool) -> list[tuple[int, int, str]]:
        """Row, column and text of each first word that is an error, earliest first."""
        return sorted(
            (row, column, text)
            for column, (row, text) in self.first_word.items()
            if not skipping or self.has_number[column] or self.words[column] < _SEVERAL
        )

    def kept(self) -> tuple[list[int], list[str]]:
        """The columns that hold no word, and a warning that names the others."""
        kept = np.flatnonzero(self.words == 0).tolist()
        skipped = [self.names[column] for column in sorted(self.first_word)]
        if not kept:
            example = min(self.first_word.values())[1]
            raise DataError(
                f"{self.file}: no column holds numbers, only text such as {name_some([example])}; "
                "if the words are ordered answers, list them from the lowest with --levels A,B,C; "
                "otherwise check the delimiter, and remove any units from the values"
            )
        warnings = skipped_warning(skipped)
        for column, (_, text) in self.first_word.items():
            if is_written(text):
                warnings[0] += f"; if {self.names[column]!r} holds values, name it with --values"
                break
            if text[:1].isdigit():
                warnings[0] += f"; if {self.names[column]!r} holds values, cut cells such as "
                warnings[0] += f"{name_some([text])} down to a number"
                break
        return kept, warnings


def skipped_warning(names: Sequence[str]) -> list[str]:
    if not names:
        return []
    return [f"skipped {counted(len(names), 'column')} without numbers: {name_some(names)}"]


def not_a_number(place: str, text: str, other_remedy: str = "") -> DataError:
    """The error for a word where a value should be."""
    if end := LIMIT_SIGNS.get(sign := text.strip()[:1]):
        return DataError(
            f"{place}: {name_some([text])} names no limit; write the limit as a number, as in "
            f"{sign}0.05, or give --na-values '{sign}' and --missing {end}"
        )
    remedy, word = f", {other_remedy}" if other_remedy else "", text.strip()
    result, gap = (quoted(shortened(each, 40)) for each in (f"{word}=VALUE", word))
    return DataError(
        f"{place}: {name_some([text])} is not a number; if it is a result, such as a failure, give "
        f"--recode {result} with a number or a limit such as >10, and if it is a gap, --na-values "
        f"{gap}; or else correct it{remedy.replace(', ', ' or ', 1)}"
    )
