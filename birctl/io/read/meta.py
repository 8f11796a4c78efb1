"""The `meta` record of birctl's own files."""

import json

from birctl.base.arrays import Meta
from birctl.errors import DataError
from birctl.io.records import FORMAT_VERSION


def parse_meta(file: str, text: str | bytes | None) -> Meta:
    """The record, or {} where there is none or `meta` is some other program's."""
    try:
        meta = json.loads(text or "")
    except ValueError:
        return {}
    if not isinstance(meta, dict):
        return {}
    version = meta.get("format_version")
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise DataError(
            f"{file}: written in format version {version}, and this birctl reads up to "
            f"{FORMAT_VERSION}; upgrade birctl"
        )
    return meta
