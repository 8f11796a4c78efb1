"""What a file holds besides numbers: `meta`, and labels that its format must be able to store."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping

from birctl.base.arrays import Array, Labels, Meta
from birctl.base.text import name_some
from birctl.errors import DataError
from birctl.io.formats import ARRAY_FORMATS, FORMATS, Format
from birctl.io.records import ByRows, LabelColumn, MatrixRecord, Record, Table
from birctl.io.write.naming import unfit_format
from birctl.io.write.target import Target


def meta_text(meta: Meta) -> str:
    """Strict JSON: NumPy values become plain ones, and NaN and infinity become null."""
    lenient = json.dumps(meta, default=lambda value: value.tolist())
    return json.dumps(json.loads(lenient, parse_constant=lambda _: None))


def whole_arrays(record: Record | MatrixRecord) -> Mapping[str, Array | Labels | ByRows]:
    """The arrays of an NPZ or HDF5 file that are not computed tile by tile."""
    if isinstance(record, Record):
        return record.arrays
    return {"row_labels": record.row_labels, "col_labels": record.col_labels}


def check_storable(name: str, format: Format, labels: Labels) -> None:
    """Refuse labels that would not be read back as they are."""
    if not _is_unicode(joined := "".join(labels)):
        broken = name_some([label for label in labels if not _is_unicode(label)])
        raise DataError(f"{name}: the label {broken} is not valid Unicode; rename it")
    if "\0" in joined and not FORMATS[format].holds_nul:
        broken = name_some([label for label in labels if "\0" in label])
        raise DataError(
            f"{name}: {format} cannot hold the NUL character in the label {broken}; "
            "rename it or write Parquet"
        )


def check_distinct(name: str, axis: str, labels: Labels) -> None:
    """Refuse repeated labels, for a table that has nothing else to tell its cells apart."""
    if len(set(labels)) < len(labels):
        repeated = name_some([label for label, count in Counter(labels).items() if count > 1])
        raise DataError(
            f"{name}: a long table cannot tell apart the {axis} that share the label {repeated}; "
            "make them distinct, write NPZ or HDF5, or for the values alone use --out-layout wide"
        )


def _is_unicode(text: str) -> bool:
    try:
        text.encode()
    except UnicodeEncodeError:
        return False
    return True


def tables_of(target: Target, record: Record) -> Iterator[Table]:
    """The parts of the record's table, with their labels checked."""
    if record.table is None:
        raise unfit_format(target.name, target.format, ARRAY_FORMATS)
    for table in [whole] if isinstance(whole := record.table(), dict) else whole:
        for column in table.values():
            if isinstance(column, LabelColumn):
                check_storable(target.name, target.format, column.labels)
        yield table
