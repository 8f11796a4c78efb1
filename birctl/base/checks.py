"""Checks of an option's value. Each returns it as a plain Python value, or raises UsageError."""

import math
import os
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any, get_args

from birctl.errors import UsageError


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def plain(value: Any) -> Any:
    """A numpy scalar, or an array of no dimensions, as the Python value that it holds."""
    return value.item() if getattr(value, "shape", None) == () else value


def one_of(literal: Any) -> Callable[[str, Any], Any]:
    def check(name: str, value: Any) -> Any:
        choices = get_args(literal)
        if not isinstance(value := plain(value), str) or value not in choices:
            raise _refusal(name, f"be {' or '.join(choices)}", value)
        return value

    return check


def whole_from(least: int, most: int | None = None) -> Callable[[str, Any], int]:
    def check(name: str, value: Any) -> int:
        if not isinstance(value := plain(value), Integral) or int(value) < least:
            raise _refusal(name, f"be a whole number, {least} or more", value)
        if most is not None and int(value) > most:
            raise _refusal(name, f"be at most {most:,}", value)
        return int(value)

    return check


def number(holds: Callable[[float], bool], rule: str) -> Callable[[str, Any], float]:
    def check(name: str, value: Any) -> float:
        if not isinstance(value := plain(value), Real) or not holds(float(value)):
            raise _refusal(name, rule, value)
        return float(value)

    return check


positive = number(lambda x: 0 < x < math.inf, "be a positive number")
level = number(lambda x: 0 < x < 1, "lie between 0 and 1, as in 0.9")


def switch(name: str, value: Any) -> bool:
    """None, 0 and 1 serve too. Text does not, since "no" would count as true."""
    if (value := plain(value)) is not None and not (isinstance(value, Real) and value in (0, 1)):
        raise _refusal(name, "be True or False", value)
    return bool(value)


def text(name: str, value: Any) -> str:
    if not isinstance(value := plain(value), str):
        raise _refusal(name, "be text", value)
    return value


def texts(name: str, value: Any) -> tuple[str, ...]:
    """One text or number, or several."""
    value = plain(value)
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    parts = list(value) if several else [value]
    if not all(isinstance(part, str | Real) for part in parts):
        raise _refusal(name, "be text, or a list of texts", value)
    return tuple(map(str, parts))


def path(name: str, value: Any) -> Any:
    if not isinstance(value := plain(value), str | os.PathLike):
        raise _refusal(name, "be a path", value)
    return value


def _refusal(name: str, rule: str, value: object) -> UsageError:
    return UsageError(f"{flag(name)} must {rule}, got {value!r:.60}")
