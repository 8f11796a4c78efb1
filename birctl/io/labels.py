"""Users' text as a CSV field: quoted, and kept from being run as a formula in a spreadsheet."""

import re
from collections.abc import Iterable

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SIGNED_NUMBER = re.compile(r"[+-]([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
# A number in any notation, a negative duration, or dashes that mark a gap.
_HARMLESS = re.compile(r"(?i)[+-][0-9.,' ]*(e[+-]?[0-9]+)? *%?|-[0-9:.,]+|-+")


def _needs_guard(text: str) -> bool:
    # Looking past apostrophes gives `'=x` a guard too, so that it differs from a guarded `=x`.
    bare = text.lstrip("'")
    return bare.startswith(_FORMULA_STARTS) and not _SIGNED_NUMBER.fullmatch(bare)


def guard_label(text: str) -> str:
    """Put an apostrophe before a label that a spreadsheet would take for a formula."""
    return "'" + text if _needs_guard(text) else text


def unguard_label(text: str) -> str:
    """Undo `guard_label`. Any other apostrophe, as in `'s-Hertogenbosch`, stays."""
    return text[1:] if text.startswith("'") and _needs_guard(text) else text


def guard_field(text: str) -> str:
    """As `guard_label`, for a field of the owner's table, which may be guarded already."""
    return text if text.startswith("'") or _HARMLESS.fullmatch(text) else guard_label(text)


def quoted_field(text: str, delimiter: str) -> str:
    needs_quotes = any(mark in text for mark in (delimiter, *'"\r\n')) or (
        delimiter == " " and not text
    )
    return '"' + text.replace('"', '""') + '"' if needs_quotes else text


def csv_line(fields: Iterable[str], delimiter: str) -> str:
    return delimiter.join(quoted_field(field, delimiter) for field in fields) + "\n"
