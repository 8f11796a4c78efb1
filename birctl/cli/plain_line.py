"""Read a command line that has nothing unusual in it, without Typer.

Loading Typer takes a fifth of the time of a small job. So it is loaded only for what it alone does:
help, completion, and the message for a line that is wrong.
"""

import re
from collections.abc import Sequence
from typing import Any

from birctl.base.checks import flag
from birctl.base.options import choices_of
from birctl.cli.commands import Command

_NUMBERS = {int: r"[0-9]{1,18}", float: r"-?[0-9]+(\.[0-9]+)?"}


def plain_values(command: Command, words: Sequence[str]) -> dict[str, Any] | None:
    """The arguments and the options that the words give, or None if Typer must read them."""
    known = {
        spelling: (name, declared.kind, at == 0)
        for _, name, declared, _ in command.options()
        for pair in declared.flags or [flag(name)]
        for at, spelling in enumerate(pair.split("/"))
    }
    values: dict[str, Any] = {}
    arguments, rest = [], iter(words)
    for word in rest:
        if word == "-" or not word.startswith("-"):
            arguments.append(word)
            continue
        spelling, joined, text = word.partition("=") if word.startswith("--") else (word, "", "")
        if spelling not in known:
            return None
        name, kind, is_on = known[spelling]
        if kind is bool:
            value = None if joined else is_on
        else:
            value = _value(kind, text if joined else next(rest, None))
        if value is None:
            return None
        values[name] = [*values.get(name, ()), value] if kind is list else value
    if len(arguments) != len(command.arguments):
        return None
    return values | dict(zip(command.arguments, arguments, strict=True))


def _value(kind: Any, text: str | None) -> Any:
    if text is None or kind in (str, list):
        return text
    if kind in _NUMBERS:
        return kind(text) if re.fullmatch(_NUMBERS[kind], text) else None
    return text if text in choices_of(kind) else None
