"""Change the types of a table's columns, and what pandas has noted of them."""

import json
from collections.abc import Mapping

import pyarrow as pa


def retyped(schema: pa.Schema, types: Mapping[int, pa.DataType]) -> pa.Schema:
    """By the columns' positions. pandas would cast a column back to the type in its notes."""
    types = {j: kind for j, kind in types.items() if kind != schema.field(j).type}
    if not types:
        return schema
    fields = [pa.field(x.name, types[j]) if j in types else x for j, x in enumerate(schema)]
    metadata, by_name = dict(schema.metadata or {}), {fields[j].name: types[j] for j in types}
    if notes := schema.pandas_metadata:
        for column in notes.get("columns", []):
            if (kind := by_name.get(column.get("field_name"))) is not None:
                own = pandas_type(kind, str(column.get("numpy_type")))
                column |= {"pandas_type": own.lower(), "numpy_type": own, "metadata": None}
        metadata[b"pandas"] = json.dumps(notes).encode()
    return pa.schema(fields, metadata)


def pandas_type(kind: pa.DataType, before: str) -> str:
    """The name of the dtype that holds this type, and is nullable if the one `before` was."""
    if not (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        return "object"
    stem = "Float" if pa.types.is_floating(kind) else "UInt" if str(kind)[0] == "u" else "Int"
    is_nullable = before.startswith(("Int", "UInt", "Float", "boolean")) or "[pyarrow]" in before
    return f"{stem if is_nullable else stem.lower()}{kind.bit_width}"
