"""What birctl raises and warns with, and how a message lists names."""

from collections.abc import Sequence


class BirctlError(Exception):
    """A failure whose message gives the place, the cause and the remedy."""


class DataError(BirctlError, ValueError):
    """The data cannot be read or cannot answer the question, or I/O failed. Exit code 1."""


class UsageError(BirctlError, ValueError):
    """An option is malformed or does not go with the others. Exit code 2."""


class BirctlWarning(UserWarning):
    """Something that may make a result wrong or incomplete."""


def name_some(names: Sequence[str], most: int = 5) -> str:
    """Quote the first few names and count the rest, so that a message stays short."""
    shown = ", ".join(repr(name if len(name) <= 60 else name[:57] + "...") for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(count: int, noun: str) -> str:
    """'1 row' or '1,200 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
