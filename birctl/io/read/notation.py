"""How numbers and missing values are spelled."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from birctl.base.arrays import Array
from birctl.base.text import name_some
from birctl.errors import DataError
from birctl.io.labels import unguard_label
from birctl.matrix.source import NO_INFORMATION

_MISSING = ("", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "<na>", "-", "?", ".")
_FILLERS = ("..", "...", "--")
# An assay reports a value past its limit as <0.05 or <LOD. Each sign, and the end that is lost.
LIMIT_SIGNS = {"<": "low", ">": "high", "\u2264": "low", "\u2265": "high"}
BOOLEANS = ("False", "0"), ("True", "1")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_TO_ASCII = _FULL_WIDTH | dict.fromkeys(map(ord, "\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}"), ord("-"))
_GROUP_MARKS = " '\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}\u2009\u202f"
_PLAIN = re.compile(r"-?[0-9]+\.?[0-9]*")
# A footnote mark after a number, or its uncertainty.
_MARKED = re.compile(
    r"(.*[\d%]) *(?:[*\u2020\u2021\u00a7]+"
    r"|(?:\u00b1|\+/?-) *([\d.,]+) *%?\**|\(\u00b1? *(\d*[.,]\d+)\))"
)
_LIMIT = re.compile(r"^(?:[<>]=?|[\u2264\u2265]) *")
_DURATION = re.compile(r"-?(?:([0-9]+):(?=[0-5][0-9]:))?([0-9]+):([0-5][0-9](?:[.,][0-9]+)?)")
_CURRENCY = re.compile(r"(-?)[$\xa2-\xa5\u20a0-\u20c0]\s*(.+)|(.+?)\s*[$\xa2-\xa5\u20a0-\u20c0]")
# An answer with its number first, as in 4 - Agree.
_LABELLED = re.compile(r"(-?[0-9]+) +[-=] +[^\W\d].*")
_INFINITY = re.compile(r"[+-]?inf(inity)?")
_INTEGER = re.compile(r"\s*[+-]?[0-9]{1,100}\s*")


@dataclass(frozen=True)
class Notation:
    """`grouped` lets the mark that is not the decimal one separate thousands.

    With a list as `marked`, a number may bear a mark, and the first such text is added to the list.
    With `reads_errors`, the 2 of `69.1 +- 2` is kept as that cell's standard error.
    `recode` pairs a text in lower case with what it stands for. With `written`, `1:02:33` and
    `4 - Agree` are numbers; otherwise they are words, since labels are often written so.
    With `priced`, so is `$43.2`. With `are_errors`, an infinite value is `NO_INFORMATION`.
    `scales` pair the position of a column with its own --levels.
    """

    na_values: tuple[str, ...] = ()
    decimal: str = "."
    grouped: bool = False
    marked: list[str] | None = field(default=None, compare=False)
    reads_errors: bool = False
    recode: tuple[tuple[str, str], ...] = ()
    written: bool = False
    priced: bool = False
    are_errors: bool = False
    scales: tuple[tuple[int, tuple[str, ...]], ...] = ()

    def of_column(self, j: int) -> "Notation":
        """With the words of that column's scale, where the columns have several."""
        words = dict(self.scales).get(j, ())
        own = tuple((word, str(k + 1)) for k, word in enumerate(words))
        return replace(self, recode=(*self.recode, *own), scales=()) if own else self

    @cached_property
    def _recodings(self) -> dict[str | float, str]:
        """A number is looked up by its value, so that `40` also stands for `40.0`."""
        return {self._key(text): value for text, value in self.recode}

    def _key(self, text: str) -> str | float:
        text = " ".join(text.lower().split())
        return (
            float(text.replace(self.decimal, "."))
            if _PLAIN.fullmatch(text.replace(self.decimal, "."))
            else text
        )

    @property
    def recodes_numbers(self) -> bool:
        """Whether even a plain number, or a gap, must be looked up."""
        return any(isinstance(key, float) or key in self.missing for key in self._recodings)

    def _recoded(self, text: str) -> str:
        found = self._recodings.get(self._key(text)) if self.recode else None
        return text if found is None else found.replace(".", self.decimal)

    def fitted_to(self, cells: Iterable[str]) -> "Notation":
        """With `written` if more of these cells are written so than as plain numbers."""
        plain = [replace(self, marked=[""]).is_number(cell) - is_written(cell) for cell in cells]
        return replace(self, written=self.written or sum(plain) < 0)

    @cached_property
    def missing(self) -> frozenset[str]:
        """Every spelling of a missing value, in lower case."""
        return frozenset((*_MISSING, *_FILLERS, *(text.strip().lower() for text in self.na_values)))

    @cached_property
    def sentinels(self) -> tuple[float, ...]:
        """The `na_values` that are numbers, so that `-999` also stands for `-999.0`."""
        notations = (Notation(decimal=self.decimal), Notation())
        numbers = (notation.parse(text) for text in self.na_values for notation in notations)
        return tuple({x for x in numbers if x is not None and not math.isnan(x)})

    @cached_property
    def _grammar(self) -> tuple[re.Pattern[str], dict[int, str | None]]:
        marks = _GROUP_MARKS + (",.".replace(self.decimal, "") if self.grouped else "")
        point = re.escape(self.decimal)
        whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{marks}]\d{{2,3}})*[{marks}]\d{{3}})"
        number = rf"([+-]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:e[+-]?\d+)?)\s*%?"
        return re.compile(number), str.maketrans(dict.fromkeys(marks) | {self.decimal: "."})

    def parse(self, text: str) -> float | None:
        """The number that `text` spells: NaN if it is missing, and None if it is a word."""
        text = self._recoded(unguard_label(text))
        if self.decimal == "." and not self.na_values and _PLAIN.fullmatch(text):
            return float(text)
        text = text.strip().lower()
        plain = text if text.isascii() else text.translate(_TO_ASCII)
        if text in self.missing or plain in self.missing:
            return math.nan
        if plain[:1] in LIMIT_SIGNS and plain[0] in self.missing:
            return math.nan
        number, to_python = self._grammar
        if match := number.fullmatch(_LIMIT.sub("", plain, 1)):
            return float(match[1].translate(to_python))
        if self.written and (match := _DURATION.fullmatch(plain)):
            hours, minutes, seconds = (float(x.replace(",", ".")) for x in match.groups("0"))
            return (3600 * hours + 60 * minutes + seconds) * (-1 if plain[0] == "-" else 1)
        if self.priced and (match := _CURRENCY.fullmatch(plain)):
            return Notation(decimal=self.decimal, grouped=True).parse("".join(match.groups("")))
        if self.written and (match := _LABELLED.fullmatch(plain)):
            return float(match[1])
        if self.marked is not None and (match := _MARKED.fullmatch(plain)):
            value = self.parse(match[1])
            if value is not None and not self.marked:
                self.marked.append(text)
            return value
        return float(plain) if _INFINITY.fullmatch(plain) else None

    def mark_of(self, text: str) -> float:
        """What `text` says of its cell beside the value, as a mark of `Block`."""
        plain = self._recoded(text).strip().lower().translate(_TO_ASCII)
        if _LIMIT.match(plain) and (value := self.parse(text)) is not None and math.isfinite(value):
            return -math.inf if LIMIT_SIGNS[plain[0]] == "low" else math.inf
        match = self.reads_errors and _MARKED.fullmatch(plain)
        error = Notation(decimal=self.decimal).parse(match[2] or match[3] or "") if match else None
        return math.nan if error is None else error

    def mark_warnings(self, confirmed: bool | None) -> list[str]:
        return [
            f"marks after numbers were passed over, as in {name_some([text])}; to confirm, give "
            "--strip-marks"
            + ", or to use them as standard errors, --se marks"
            * bool(_MARKED.sub(r"\2\3", text))
            for text in ([] if confirmed or self.reads_errors else self.marked or [])[:1]
        ]

    def is_word(self, text: str) -> bool:
        return self.parse(text) is None

    def is_number(self, text: str) -> bool:
        """A limit such as `<18` is neither a number nor a word, since it may as well be a label."""
        value = self.parse(text)
        return value is not None and not math.isnan(value) and text.strip()[:1] not in LIMIT_SIGNS

    def to_floats(self, stored: Array) -> Array:
        """Stored numbers as float64 with NaN for the sentinels. `stored` is never changed."""
        with np.errstate(over="ignore", invalid="ignore"):
            values = stored.astype(np.float64, copy=False)
            for sentinel in self.sentinels:
                # A Python float takes the array's precision, so -99.9 matches in float32 too.
                values = np.where(stored == sentinel, np.nan, values)
        return np.minimum(values, NO_INFORMATION) if self.are_errors else values


def is_duration(text: str) -> bool:
    return _DURATION.fullmatch(text.strip()) is not None


def duration_text(seconds: float, colons: int = 2, decimals: int = 6) -> str:
    """As `1:02:33.5`, or with one colon as `62:33.5`. The hours may pass a day."""
    minutes, rest = divmod(round(abs(seconds), decimals), 60)
    start = f"{minutes // 60:.0f}:{minutes % 60:02.0f}" if colons > 1 else f"{minutes:.0f}"
    end = f"{rest:0{decimals + 3}.{decimals}f}".rstrip("0").rstrip(".")
    return f"{'-' * (seconds < 0)}{start}:{end}"


def is_priced(text: str) -> bool:
    return bool(_CURRENCY.fullmatch(text.strip())) and Notation(priced=True).is_number(
        text.replace(",", "")
    )


def is_labelled(text: str) -> bool:
    """Whether `text` is a number with its meaning, as in `4 - Agree`."""
    return _LABELLED.fullmatch(text.strip().translate(_TO_ASCII)) is not None


def is_written(text: str) -> bool:
    return is_duration(text) or is_labelled(text)


def is_integer(text: str) -> bool:
    """Whether `text` is written as a whole number, with no point and no exponent."""
    return _INTEGER.fullmatch(text) is not None


def refuse_infinite(values: Array, place: Callable[..., str]) -> None:
    """Raise for the first infinite value. `place` names the file and cell at given indices."""
    if (infinite := np.isinf(values)).any():
        index = tuple(map(int, np.unravel_index(np.argmax(infinite), values.shape)))
        raise DataError(
            f"{place(*index)}: the value is infinite; correct it, or count it as missing with "
            f"--na-values={values[index]}"
        )
