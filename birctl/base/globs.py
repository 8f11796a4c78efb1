"""Labels that an option names by a glob."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from birctl.base.text import name_some
from birctl.errors import UsageError


def matches(glob: str, name: str) -> bool:
    return glob in (name, name.strip()) or fnmatchcase(name.strip(), glob)


def matching(option: str, globs: Sequence[str], names: Sequence[str], noun: str) -> set[int]:
    """The positions of the names that match. A glob that matches none is refused."""
    found: set[int] = set()
    for glob in globs:
        # A name such as `mass [kg]` is not a glob that matches itself, so it is tried as it is.
        hits = {j for j, name in enumerate(names) if glob in (name, name.strip())}
        hits = hits or {j for j, name in enumerate(names) if matches(glob, name)}
        if not hits:
            raise UsageError(f"{option} {glob!r} matches no {noun}; choose from {name_some(names)}")
        found |= hits
    return found
