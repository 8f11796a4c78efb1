"""Keep a label from being run as a formula when a CSV file is opened in a spreadsheet."""

import re

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SIGNED_NUMBER = re.compile(r"[+-]([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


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
