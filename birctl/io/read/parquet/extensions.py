"""Columns whose stored numbers or bytes stand for labels: pandas' periods, and UUIDs."""

import json
import uuid

import numpy as np
import pyarrow as pa

from birctl.base.arrays import Array
from birctl.errors import DataError
from birctl.io.read.table import arrow

# pandas' names of a period, present and past, and NumPy's.
_UNITS = {
    "Y": "Y",
    "A": "Y",
    "M": "M",
    "D": "D",
    "h": "m",
    "H": "m",
    "min": "m",
    "T": "m",
    "s": "s",
    "S": "s",
}
_WEEKDAYS = "SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"


def needs_decoding(field: pa.Field) -> bool:
    return _frequency(field) is not None or _storage(field.type) == pa.binary(16)


def decoded(column: pa.ChunkedArray, field: pa.Field, file: str) -> pa.ChunkedArray:
    """Such a column as text, spelled as pandas and the uuid module do, and any other as it is."""
    if not needs_decoding(field):
        return column
    array = arrow.joined(column)
    encoded = getattr(array, "storage", array).dictionary_encode()
    if (frequency := _frequency(field)) is None:
        texts = [str(uuid.UUID(bytes=key)) for key in encoded.dictionary.to_pylist()]
    else:
        texts = _periods(
            arrow.view(encoded.dictionary, "i8"), frequency, f"{file}: column {field.name!r}"
        )
    return pa.chunked_array([arrow.text_array(texts).take(encoded.indices)])


def _storage(kind: pa.DataType) -> pa.DataType:
    return getattr(kind, "storage_type", kind)


def _frequency(field: pa.Field) -> str | None:
    """The type is known to pyarrow only once pandas has registered it."""
    if getattr(field.type, "extension_name", "") == "pandas.period":
        return str(field.type.freq)
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(metadata[b"ARROW:extension:metadata"])["freq"])
    return None


def _periods(ordinals: Array, frequency: str, place: str) -> list[str]:
    """An ordinal counts periods from the one that starts 1970."""
    unit, _, anchor = frequency.lstrip("0123456789").partition("-")
    if unit == "Q":
        return [f"{1970 + count // 4}Q{count % 4 + 1}" for count in ordinals.tolist()]
    if unit == "W":
        ends = (7 * ordinals + _WEEKDAYS.index(anchor or "SUN") - 4).astype("datetime64[D]")
        return [f"{end - np.timedelta64(6, 'D')}/{end}" for end in ends]
    if unit not in _UNITS:
        raise DataError(
            f"{place} holds periods of {frequency!r}, which are not read; save it as text"
        )
    counts = ordinals * (60 if unit in "hH" else 1)
    return [str(start).replace("T", " ") for start in counts.astype(f"datetime64[{_UNITS[unit]}]")]
