"""Put fills into a typed column, whose type widens only where one of them needs it."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from birctl.base.arrays import Array
from birctl.io.kept.spelling import Spelling
from birctl.io.read.notation import Notation
from birctl.io.read.table import arrow

# From here on a float no longer holds every whole number.
LARGEST_EXACT = 2**53
_SIGNED = "int16", "int32", "int64"
_MOST_DECIMAL_DIGITS = 38


@dataclass
class Needs:
    """What the cells and the fills of one column ask of its type."""

    ends: list[float] = field(default_factory=list)  # of the fills of each run
    are_whole: bool = True
    are_categories: bool = True  # each fill is among those of a dictionary
    has_long_integers: bool = False

    def add(self, column: pa.Array, values: Array, fills: Array, spelling: Spelling) -> None:
        """Count one run."""
        self.has_long_integers |= bool((np.abs(values) >= LARGEST_EXACT).any())
        if len(fills):
            self.ends += [fills.min(), fills.max()]
            self.are_whole &= not (fills % 1).any()
            if pa.types.is_dictionary(column.type):
                self.are_categories &= bool((_codes(column, fills, spelling) >= 0).all())

    def type_for(self, kind: pa.DataType) -> pa.DataType:
        """`kind` itself if it will do."""
        if not self.ends or (pa.types.is_dictionary(kind) and self.are_categories):
            return kind
        kind, low, high = arrow.plain_type(kind), min(self.ends), max(self.ends)
        if pa.types.is_boolean(kind):
            return kind if self.are_whole and 0 <= low <= high <= 1 else pa.float64()
        if pa.types.is_integer(kind) and (self.are_whole or self.has_long_integers):
            own = np.iinfo(str(kind))
            low, high = min(low, own.min), max(high, own.max)
            for name in str(kind), *_SIGNED:
                if np.iinfo(name).min <= low and high <= np.iinfo(name).max:
                    return pa.type_for_alias(name)
            return pa.decimal128(_MOST_DECIMAL_DIGITS)
        if pa.types.is_decimal(kind):
            digits = len(f"{max(-low, high):.{kind.scale}f}".replace(".", "").lstrip("0"))
            wider = pa.decimal128 if digits <= _MOST_DECIMAL_DIGITS else pa.decimal256
            return kind if digits <= kind.precision else wider(digits, kind.scale)
        if pa.types.is_floating(kind):
            return (
                kind if max(-low, high) <= np.finfo(f"f{kind.bit_width // 8}").max else pa.float64()
            )
        return pa.float64() if pa.types.is_integer(kind) or pa.types.is_null(kind) else kind


def with_fills(
    column: pa.Array, kind: pa.DataType, lines: Array, fills: Array, spelling: Spelling
) -> pa.Array:
    """The column as `kind`, with these fills on those lines."""
    if pa.types.is_dictionary(kind) and len(lines):
        codes = arrow.number_array(_codes(column, fills, spelling)).cast(kind.index_type)
        codes = _replaced(column.indices, lines, codes)
        return pa.DictionaryArray.from_arrays(codes, column.dictionary, ordered=kind.ordered)
    if column.type != kind:
        is_half = pa.types.is_float16(column.type)  # which older versions of Arrow cannot cast
        column = (
            arrow.number_array(arrow.to_numbers(column, Notation()).values) if is_half else column
        )
        column = column.cast(arrow.plain_type(column.type)).cast(kind)
    return _replaced(column, lines, _as_type(fills, kind, spelling)) if len(lines) else column


def _replaced(column: pa.Array, lines: Array, new: pa.Array) -> pa.Array:
    """Taking works on every type, unlike Arrow's functions that choose between two arrays."""
    places = np.arange(len(column))
    places[lines] = len(column) + np.arange(len(lines))
    return arrow.take(pa.concat_arrays([column, new]), places)


def _as_type(fills: Array, kind: pa.DataType, spelling: Spelling) -> pa.Array:
    if pa.types.is_floating(kind):
        return arrow.number_array(fills.astype(f"f{kind.bit_width // 8}"))
    if pa.types.is_duration(kind):
        ticks = np.round(fills * arrow.TICKS_PER_SECOND[kind.unit])
        return arrow.number_array(ticks.astype(np.int64)).cast(kind)
    if pa.types.is_time(kind):
        ticks = np.round(fills.clip(0, 24 * 3600 - 1) * arrow.TICKS_PER_SECOND[kind.unit])
        return arrow.number_array(ticks.astype(f"i{kind.bit_width // 8}")).cast(kind)
    if pa.types.is_decimal(kind):
        return arrow.text_array(f"{x:.{kind.scale}f}" for x in fills.tolist()).cast(kind)
    if arrow.is_textual(kind):
        return arrow.text_array(map(spelling, fills.tolist())).cast(kind)
    return arrow.number_array(np.round(fills)).cast(kind, safe=False)


def _codes(column: pa.DictionaryArray, fills: Array, spelling: Spelling) -> Array:
    """Where each fill stands among the column's categories, or -1."""
    kind = column.type.value_type
    known = {text: at for at, text in enumerate(arrow.to_labels(column.dictionary))}
    codes = np.array([known.get(x, -1) for x in arrow.to_labels(_as_type(fills, kind, spelling))])
    return np.where(pa.types.is_integer(kind) & (fills % 1 > 0), -1, codes)
