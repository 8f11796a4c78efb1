"""Between Arrow and NumPy, by routes that do not import pandas.

`pyarrow.array`, `pyarrow.scalar` and `to_numpy` all import pandas where it is installed, and so
does a compute function that is given a Python value as an operand.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from birctl.base.arrays import Array, Labels
from birctl.io.read.notation import Notation, duration_text

# No UTF-8 text holds this byte, so it can end a field without any quoting.
FIELD_END = b"\xff"
TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def split_fields(joined: bytes) -> pa.Array:
    """A text array from UTF-8 fields, each followed by `FIELD_END`."""
    ends = np.flatnonzero(np.frombuffer(joined, np.uint8) == FIELD_END[0])
    offsets = np.concatenate([[0], ends - np.arange(len(ends))])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(joined.translate(None, FIELD_END))]
    return pa.Array.from_buffers(pa.large_string(), len(ends), buffers)


def text_array(texts: Iterable[str]) -> pa.Array:
    return split_fields(b"".join(text.encode(errors="replace") + FIELD_END for text in texts))


def number_array(values: Array) -> pa.Array:
    """Of the same type, with a null for each NaN."""
    values = np.ascontiguousarray(values)
    valid = pa.py_buffer(np.packbits(~np.isnan(values), bitorder="little"))
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [valid, pa.py_buffer(values)])


def take(array: pa.Array, positions: Array) -> pa.Array:
    buffer = pa.py_buffer(np.ascontiguousarray(positions, np.int64))
    return array.take(pa.Array.from_buffers(pa.int64(), len(positions), [None, buffer]))


def view(array: pa.Array, dtype: str) -> Array:
    """The numbers of an array of this type, read-only and arbitrary where they are null."""
    if len(array) == 0:
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def flags(array: pa.Array) -> Array:
    """A boolean array that has no nulls."""
    return view(array.cast(pa.uint8()), "?")


def joined(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if not isinstance(column, pa.ChunkedArray):
        return column
    if column.num_chunks == 1:
        return column.chunk(0)
    return pa.concat_arrays(column.chunks or [pa.nulls(0, column.type)])


def plain_type(kind: pa.DataType) -> pa.DataType:
    """The type of the values, behind any dictionary."""
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def is_numeric(kind: pa.DataType) -> bool:
    tests = (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal, pa.types.is_null)
    return any(test(plain_type(kind)) for test in (*tests, pa.types.is_duration))


def is_flat(kind: pa.DataType) -> bool:
    """Whether a column holds single values that can be shown as text."""
    kind = plain_type(kind)
    return not pa.types.is_nested(kind) and not isinstance(kind, pa.BaseExtensionType)


def is_textual(kind: pa.DataType) -> bool:
    return str(plain_type(kind)).removeprefix("large_").startswith(("string", "binary"))


def as_text(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Arrow itself would give a duration's ticks, and older versions nothing for float16."""
    array = joined(column)
    kind = plain_type(array.type)
    if pa.types.is_duration(kind) or pa.types.is_float16(kind):
        values = to_numbers(array, Notation()).values
        spell = duration_text if pa.types.is_duration(kind) else lambda x: str(np.float16(x))
        return text_array("" if np.isnan(x) else spell(x) for x in values.tolist())
    return array.cast(kind).cast(pa.large_string())


def label_array(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Any flat column as text, in which a time stamp has no trailing zeros."""
    text = as_text(column)
    if pa.types.is_timestamp(plain_type(column.type)):
        text = pc.replace_substring_regex(text, r"\.0+(Z|[+-]\d+)?$", r"\1")
        text = pc.replace_substring_regex(text, r" 00:00:00$", "")
    return text


def to_labels(column: pa.Array | pa.ChunkedArray) -> Labels:
    """The labels in a flat column, where a null is an empty one."""
    labels = label_array(column).to_pylist()
    return tuple(label or "" for label in labels) if column.null_count else tuple(labels)


def missing_spellings(notation: Notation) -> list[str]:
    """Missing values as pyarrow needs them: the short ones in every letter case."""
    short = [text for text in notation.missing if len(text) <= 4 and text.isascii()]
    cases = (product(*({c, c.upper()} for c in text)) for text in short)
    return sorted({*notation.na_values, *("".join(one) for case in cases for one in case)})


class Numbers(NamedTuple):
    """float64 `values` with NaN for gaps and words, the positions of the words, and any marks."""

    values: Array
    words: Array
    marks: Array | None = None

    @property
    def measured(self) -> Array:
        """The values without the limits, which may as well be labels, as `<18` is."""
        return (
            self.values
            if self.marks is None
            else np.where(np.isinf(self.marks), np.nan, self.values)
        )


def stacked_marks(marks: Mapping[int, Array | None], shape: tuple[int, int]) -> Array | None:
    """The marks of some of a strip's columns as those of the strip, or None if there are none."""
    found = {column: own for column, own in marks.items() if own is not None}
    if not found:
        return None
    strip = np.full(shape, np.nan)
    for column, own in found.items():
        strip[:, column] = own
    return strip


def to_numbers(column: pa.Array | pa.ChunkedArray, notation: Notation) -> Numbers:
    """What a column of any type holds."""
    array = joined(column)
    kind = plain_type(array.type)
    no_words = np.empty(0, np.intp)
    if notation.recodes_numbers and not (pa.types.is_boolean(kind) or pa.types.is_duration(kind)):
        text = pc.coalesce(as_text(array), text_array([""])[0])
        parsed = _parse_each(text, np.arange(len(text)), np.empty(len(text)), notation)
        return parsed._replace(values=notation.to_floats(parsed.values))
    if pa.types.is_floating(kind):
        array = array.cast(kind)
        values = notation.to_floats(view(array, f"f{kind.bit_width // 8}"))
    elif pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        values = notation.to_floats(view(array.cast(kind).cast(pa.float64(), safe=False), "f8"))
    elif pa.types.is_duration(kind):
        values = notation.to_floats(view(array.cast(kind), "i8") / TICKS_PER_SECOND[kind.unit])
    else:
        # Decimals go by way of text too, since Arrow's direct cast is not correctly rounded.
        parsed = _parse_text(as_text(array), notation)
        return parsed._replace(values=notation.to_floats(parsed.values))
    if array.null_count:
        values = np.where(flags(array.is_null()), np.nan, values)
    return Numbers(values, no_words)


def lines_to_numbers(cells: pa.Array, columns: Sequence[int], notation: Notation) -> Numbers:
    """The same for the cells of these `columns` of the file, line after line."""
    numbers, width = to_numbers(cells, notation), len(columns)
    for k, j in enumerate(columns) if notation.scales else ():
        own = take(cells, np.arange(k, len(cells), width))
        numbers.values[k::width] = to_numbers(own, notation.of_column(j)).values
    return numbers


def _parse_text(text: pa.Array, notation: Notation) -> Numbers:
    values = np.full(len(text), np.nan)
    missing = pc.is_in(text, value_set=text_array(missing_spellings(notation)))
    present = pc.and_not(text.is_valid(), missing)
    positions, text = np.flatnonzero(flags(present)), text.filter(present)
    if notation.decimal == ".":
        with suppress(pa.ArrowInvalid):
            # A failing cast is slow, so a few values are tried first.
            text[:64].cast(pa.float64())
            values[positions] = view(text.cast(pa.float64()), "f8")
            return Numbers(values, positions[:0])
    point = f"[{notation.decimal}]"
    pattern = rf"^ *-?[0-9]+({point}[0-9]+)?([eE][+-]?[0-9]+)?%? *$"
    simple = pc.match_substring_regex(text, pattern)
    bare = pc.replace_substring(pc.ascii_trim(text.filter(simple), " %"), ",", ".")
    values[positions[flags(simple)]] = view(bare.cast(pa.float64()), "f8")
    return _parse_each(text.filter(pc.invert(simple)), positions[~flags(simple)], values, notation)


def _parse_each(text: pa.Array, positions: Array, values: Array, notation: Notation) -> Numbers:
    """Puts the `text` into `values` at these `positions`, reading each spelling once."""
    others = text.dictionary_encode()
    spellings = others.dictionary.to_pylist()
    parsed, own_marks = list(map(notation.parse, spellings)), list(map(notation.mark_of, spellings))
    codes = view(others.indices, "i4")
    values[positions] = np.array(parsed, np.float64)[codes]
    marks = None
    if not np.isnan(own_marks).all():
        marks = np.full(len(values), np.nan)
        marks[positions] = np.array(own_marks)[codes]
    return Numbers(values, positions[np.array([x is None for x in parsed], bool)[codes]], marks)


def text_at(column: pa.Array | pa.ChunkedArray, position: int) -> str:
    return to_labels(column[position : position + 1])[0]
