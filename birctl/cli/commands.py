"""The commands, and how the values of a line reach one. Nothing here needs Typer."""

import inspect
from collections.abc import Callable, Iterator
from importlib import import_module
from types import ModuleType
from typing import Annotated, Any, NamedTuple

from birctl.base.options import Declared, Option, Repeated, check_together

NAMES = (
    "rank",
    "compare",
    "report",
    "impute",
    "suggest",
    "estimate-noise",
    "deconvolve",
    "evaluate",
    "simulate",
)


class Argument(NamedTuple):
    """What a command takes by position."""

    metavar: str
    help: str


InputPath = Annotated[
    str,
    Argument(
        "IN",
        "A CSV, spreadsheet, Parquet, NPZ or HDF5 file, a folder of Parquet parts, or - for a "
        "pipe.",
    ),
]


class Command:
    """Its function's parameters are its `arguments`, and `groups` of declared options."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.module: ModuleType = import_module(f"birctl.cli.{name.replace('-', '_')}")
        self.function: Callable[..., None] = self.module.command
        kinds = {
            key: x.annotation for key, x in inspect.signature(self.function).parameters.items()
        }
        self.groups: dict[str, type[Declared]] = {
            k: x for k, x in kinds.items() if hasattr(x, "declared")
        }
        self.arguments: dict[str, Argument] = {
            k: x.__metadata__[0] for k, x in kinds.items() if k not in self.groups
        }

    def options(self) -> Iterator[tuple[type[Declared], str, Option, Any]]:
        """Each one's group, name, declaration and default."""
        return (
            (group, *entry) for group in self.groups.values() for entry in group.declared(self.name)
        )

    def __call__(self, **values: Any) -> None:
        """An option that is absent, or None, has its default. A repeatable one is a list."""
        values = {
            name: Repeated(x) or None if isinstance(x, list) else x for name, x in values.items()
        }
        given = {name: value for name, value in values.items() if value is not None}
        made = {
            key: group(
                **{name: given[name] for name, *_ in group.declared(self.name) if name in given}
            )
            for key, group in self.groups.items()
        }
        check_together(*made.values())
        self.function(**{name: given[name] for name in self.arguments}, **made)
