"""How an option is declared. Its flag, keyword, check, conflicts and entry in `meta` follow.

An option is a field of a frozen dataclass that derives from `Declared`. This imports nothing heavy.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from typing import Any, get_args

from birctl.base import checks
from birctl.base.checks import flag
from birctl.errors import UsageError

Check = Callable[[str, Any], Any]

# The check that a kind of value gets unless the option names another.
_CHECKS: dict[Any, Check] = {bool: checks.switch, str: checks.text, list: checks.texts}


@dataclass(frozen=True)
class Option:
    """`kind` is what the command line parses: bool, int, float, str, list, or a Literal's words."""

    help: str
    metavar: str | None
    kind: Any
    check: Check | None = None
    panel: str | None = None  # its title in --help, where that is not its group's
    flags: tuple[str, ...] = ()  # where they are not just its name
    only: tuple[str, ...] = ()  # the commands that have it, if not all of its group's do
    common: bool = False  # shown by -h
    joint: bool | tuple[str, ...] = False  # it needs --method joint, or these of its values do
    excludes: tuple[str, ...] = ()  # the options that it does not go with
    needs: str | None = None  # an option without which it means nothing
    recorded: bool = True  # in `meta`; not so if it changes only how a result is computed or kept
    in_python: bool = True  # whether the functions take it as a keyword
    reads: bool = False  # it may name an input file, which no output may then replace

    def checked(self, name: str, value: Any, default: Any) -> Any:
        """As a plain Python value. None stands for an option that was not given."""
        if value is None and default in (None, ()):
            return default
        check = self.check or _CHECKS.get(self.kind) or checks.one_of(self.kind)
        return check(name, value)


class Repeated(list[str]):
    """The values of an option that a command line gave, each time that it was given."""


def option(metavar: str, help: str, kind: Any = str, default: Any = None, **more: Any) -> Any:
    """One that takes a value. A `list` is repeatable."""
    declared = Option(help, metavar, kind, **more)
    return field(
        default=() if kind is list and default is None else default, metadata={"option": declared}
    )


def switch(help: str, default: bool | None = False, **more: Any) -> Any:
    """One that takes none."""
    return field(default=default, metadata={"option": Option(help, None, bool, **more)})


def file(help: str, **more: Any) -> Any:
    """One that names a file."""
    return option("FILE", help, check=checks.path, **more)


def choices_of(kind: Any) -> tuple[str, ...]:
    return () if kind in (bool, int, float, str, list) else get_args(kind)


class Declared:
    """A group of options, each of which is checked when the group is made."""

    title: str | None = None  # of the group in --help

    def __post_init__(self) -> None:
        for name, declared, default in self.declared():
            object.__setattr__(self, name, declared.checked(name, getattr(self, name), default))
        check_together(self)

    @classmethod
    def declared(cls, command: str | None = None) -> Iterator[tuple[str, Option, Any]]:
        """Each option's name, declaration and default."""
        for each in fields(cls):  # type: ignore[arg-type]
            declared = each.metadata["option"]
            if command is None or command in (declared.only or (command,)):
                yield each.name, declared, each.default

    def given(self) -> dict[str, Any]:
        """The options that do not have their default."""
        values = ((name, getattr(self, name), default) for name, _, default in self.declared())
        return {name: value for name, value, default in values if not _is_same(value, default)}

    def recorded(self) -> dict[str, Any]:
        """For `meta`."""
        return {name: getattr(self, name) for name, each, _ in self.declared() if each.recorded}

    def inputs(self) -> list[str]:
        """The files that these options may name to be read."""
        values = (getattr(self, name) for name, each, _ in self.declared() if each.reads)
        return [value for value in values if isinstance(value, str)]


def check_together(*groups: Declared) -> None:
    """Refuse the options of one run that do not go together."""
    given = {name: value for group in groups for name, value in group.given().items()}
    declared = {name: each for group in groups for name, each, _ in group.declared()}
    for name, value in given.items():
        rules = declared[name]
        if "method" in given and (rules.joint is True or (rules.joint and value in rules.joint)):
            said = flag(name) + f" {value}" * (rules.joint is not True)
            raise UsageError(f"{said} belongs to --method joint, not {given['method']}")
        if rules.needs in declared and rules.needs not in given:
            raise UsageError(f"{flag(name)} needs {flag(rules.needs)}")
        for other in given.keys() & rules.excludes:
            why = (
                "applies to a new fit, and --model makes none"
                if other == "model"
                else f"does not go with {flag(other)}"
            )
            raise UsageError(f"{flag(name)} {why}")


def _is_same(value: Any, default: Any) -> bool:
    """A value may be an array, which `==` would compare cell by cell."""
    return value is default or (isinstance(value, str | int | float | tuple) and value == default)
