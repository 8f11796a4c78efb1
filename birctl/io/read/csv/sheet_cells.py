"""Turn the cells of a sheet into those that its owner sees."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from birctl.base.text import counted, quoted
from birctl.io.read.csv.sheet_survey import Place, Survey, address
from birctl.io.read.notation import Notation

_PERCENTAGE = re.compile(r"\s*([<>]=?|[\u2264\u2265]|)\s*(-?[0-9]+(?:[.,][0-9]+)?)\s*%\s*")
# A cell that is formatted as a percentage holds a share, which is seldom larger than this.
_LARGEST_SHARE = 1.5


class Limit(NamedTuple):
    sign: str
    value: float


class Shown(NamedTuple):
    """A cell that is read as its `value`, and goes back to its owner as `text`."""

    value: Any
    text: str


@dataclass
class Sheet:
    """`rows` begin at the place `start`."""

    name: str
    start: Place
    rows: list[list[Any]]
    warnings: list[str] = field(default_factory=list)

    def mend(self, survey: Survey, na_values: Sequence[str]) -> None:
        """Each doubt about a cell adds a warning."""
        for place, last in survey.merged:
            value = self._get(place)
            for row in range(place[0] + 1, min(last + 1, self.start[0] + len(self.rows))):
                if self._get((row, place[1])) != "":
                    break  # pandas writes spans in ods that reach too far
                self._set((row, place[1]), value)
        for place in *survey.uncalculated, *survey.errors:
            self._set(place, "")
        if places := survey.uncalculated:
            self.warnings.append(
                f"{counted(len(places), 'formula')} from {address(places[0])} on had no stored "
                "result and became gaps; open the file in a spreadsheet program and save it again"
            )
        is_word = Notation(tuple(na_values)).is_word
        if errors := {place: text for place, text in survey.errors.items() if is_word(text)}:
            place, text = next(iter(errors.items()))
            self.warnings.append(
                f"{counted(len(errors), 'error cell')}, such as {text!r} in {address(place)}, "
                f"became gaps; to confirm, give --na-values {quoted(text)}"
            )
        self._match_percentages(survey)
        for place, text in survey.errors.items():
            self._set(place, Shown("", text))
        for place, own in survey.formats.items():
            if type(value := self._get(place)) in (int, float):
                text = own.shown(value)
                self._set(place, Shown(value, text) if own.is_percent else text)
        self._cut_margin()

    def _get(self, place: Place) -> Any:
        row, column = place[0] - self.start[0], place[1] - self.start[1]
        inside = 0 <= row < len(self.rows) and 0 <= column < len(self.rows[row])
        return self.rows[row][column] if inside else None

    def _set(self, place: Place, value: Any) -> None:
        if self._get(place) is not None and value is not None:
            self.rows[place[0] - self.start[0]][place[1] - self.start[1]] = value

    def _match_percentages(self, survey: Survey) -> None:
        """A cell that shows 24% holds 0.24, so a text 23.5% among such cells stands for 0.235."""
        texts = [
            (i, j, match)
            for i, row in enumerate(self.rows[1:], 1)
            for j, cell in enumerate(row)
            if type(cell) is str and "%" in cell and (match := _PERCENTAGE.fullmatch(cell))
        ]
        shares = {j - self.start[1] for (_, j), own in survey.formats.items() if own.is_percent}
        for j in {j for _, j, _ in texts}:
            numbers = [abs(row[j]) for row in self.rows[1:] if type(row[j]) in (int, float)]
            shares |= {j} if numbers and max(numbers) <= _LARGEST_SHARE else set()
        doubts = []
        for i, j, match in (cell for cell in texts if cell[1] in shares):
            sign, share = match[1], round(float(match[2].replace(",", ".")) / 100, 14)
            self.rows[i][j] = Shown(Limit(sign, share) if sign else share, match[0])
            # A limit cannot be entered as a number, so there is nothing to doubt in it.
            doubts += [] if sign else [(match[0], (i + self.start[0], j + self.start[1]), share)]
        for text, place, share in doubts[:1]:
            self.warnings.append(
                f"{text.strip()!r} in {address(place)} is text among cells that seem formatted as "
                f"percentages, so it was read as {share:g}; enter it as a number"
            )

    def _cut_margin(self) -> None:
        """Leave out the columns on the left that hold nothing but a title."""
        filled = [[j for j, cell in enumerate(row) if cell != ""] for row in self.rows[:200]]
        widest = max(map(len, filled), default=0)
        if widest > 2 and (left := min(own[0] for own in filled if len(own) > max(widest / 2, 1))):
            first = next(at for at, own in enumerate(filled) if len(own) > max(widest / 2, 1))
            if all(cell == "" for row in self.rows[first:] for cell in row[:left]):
                self.rows = [row[left:] for row in self.rows]
