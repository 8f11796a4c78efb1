"""Users' text in messages: safe to show, and short."""

import shlex
from collections.abc import Sequence
from typing import Any


def printable(text: str) -> str:
    """Text with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def quoted(text: str) -> str:
    """As one word of a shell command."""
    return shlex.quote(printable(text))


def shortened(text: str, width: int) -> str:
    """Printable, and cut in the middle: long labels often differ only at one end."""
    text, half = printable(text), (width - 2) // 2
    return text if len(text) <= width else f"{text[:half]}..{text[-half:]}"


def name_some(names: Sequence[str], most: int = 5) -> str:
    """Quote the first few names and count the rest, so that a message stays short."""
    shown = ", ".join(repr(name if len(name) <= 60 else name[:57] + "...") for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def in_full(value: float) -> str:
    """With every digit, so that an option which is given it matches the value."""
    return repr(float(value)).removesuffix(".0")


def as_percent(chance: float) -> str:
    """Never 0% or 100%, which no chance is."""
    return "<1%" if chance < 0.005 else ">99%" if chance > 0.995 else f"{chance:.0%}"


def counted(count: int, noun: str) -> str:
    """'1 row' or '1,200 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def name_where(labels: Sequence[str], chosen: Any) -> str:
    """The first few labels at which `chosen` is true."""
    return name_some([labels[at] for at in chosen.nonzero()[0].tolist()])
