"""Labels that an option names by a glob."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

from birctl.base.text import name_some
from birctl.errors import UsageError

# A comparison for a slip of the pen is slow.
_MOST_COMPARED = 5000


def matches(glob: str, name: str) -> bool:
    return glob in (name, name.strip()) or fnmatchcase(name.strip(), glob)


def nearest_first(glob: str, names: Sequence[str]) -> list[str]:
    """The names, led by those that it would match in another letter case, or but for a slip."""
    from difflib import get_close_matches

    near = [name for name in names if matches(glob.casefold(), name.casefold())]
    near = near or get_close_matches(glob, names[:_MOST_COMPARED])
    return list(dict.fromkeys([*near, *names]))


def place_of(name: str) -> int | None:
    """The position from 0 that `@3` stands for."""
    return int(name[1:]) - 1 if re.fullmatch(r"@[1-9][0-9]{0,8}", name) else None


def matching(
    option: str,
    globs: Sequence[str],
    names: Sequence[str],
    noun: str,
    places: Sequence[int] | None = None,
) -> set[int]:
    """The positions of the names that match. A glob that matches none is refused.

    With the `places` of the names in a file, `@3` names its third column.
    """
    found: set[int] = set()
    for glob in globs:
        # A name such as `mass [kg]` is not a glob that matches itself, so it is tried as it is.
        hits = {j for j, name in enumerate(names) if glob in (name, name.strip())}
        hits = hits or {j for j, name in enumerate(names) if matches(glob, name)}
        hits = hits or {j for j, place in enumerate(places or ()) if place == place_of(glob)}
        if not hits:
            choices = name_some(nearest_first(glob, names))
            raise UsageError(f"{option} {glob!r} matches no {noun}; choose from {choices}")
        found |= hits
    return found
