"""Show Typer the declared options of a command, and list them in its help."""

import functools
import inspect
from collections.abc import Callable
from enum import StrEnum
from typing import Annotated, Any, cast

import typer
from typer.core import TyperCommand

from birctl.base.checks import flag
from birctl.base.options import Declared, Option, Repeated, check_together, choices_of
from birctl.cli.console import ARGUMENTS

InputPath = Annotated[
    str,
    typer.Argument(
        metavar="IN",
        help="A CSV, spreadsheet, Parquet, NPZ or HDF5 file, a folder of Parquet parts, or - for a "
        "pipe.",
    ),
]


class GroupedCommand(TyperCommand):
    """Lists each group of options under its title, or for -h only the common options."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "What to rank": []}
        is_short = "--help" not in ARGUMENTS.get()
        for parameter in self.get_params(ctx):
            title = (
                "Options" if is_short else getattr(parameter, "rich_help_panel", None) or "Options"
            )
            if parameter.param_type_name == "argument":
                title = "Arguments"
            elif is_short and parameter.name not in getattr(self.callback, "common", ()):
                continue
            if record := parameter.get_help_record(ctx):
                sections.setdefault(title, []).append(record)
        if is_short:
            sections["Options"].append(("--help", "Show all the options."))
        for title, records in ((title, records) for title, records in sections.items() if records):
            with formatter.section(title):
                formatter.write_dl(records, col_max=24)


def with_groups(name: str, command: Callable[..., None]) -> Callable[..., None]:
    """Typer sees the options of each `Declared` parameter, and the command gets the group."""
    own = inspect.signature(command).parameters
    groups: dict[str, type[Declared]] = {
        key: each.annotation for key, each in own.items() if hasattr(each.annotation, "declared")
    }
    options = [(group, *entry) for group in groups.values() for entry in group.declared(name)]
    flat = [each.replace(kind=each.KEYWORD_ONLY) for key, each in own.items() if key not in groups]
    flat += [_parameter(*entry) for entry in options]

    @functools.wraps(command)
    def grouped(**values: Any) -> None:
        made = {
            key: group(**{field: _plain(values.pop(field)) for field, *_ in group.declared(name)})
            for key, group in groups.items()
        }
        check_together(*made.values())
        command(**values, **made)

    grouped.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    common = {field for _, field, declared, _ in options if declared.common}
    vars(grouped).update(__signature__=inspect.Signature(flat), common=common)
    return grouped


def _parameter(
    group: type[Declared], name: str, declared: Option, default: Any
) -> inspect.Parameter:
    kind: Any = list[str] if declared.kind is list else declared.kind
    if words := choices_of(declared.kind):
        # Typer's way to take, show and complete one of some words.
        kind = cast(Any, StrEnum)("Choice", {word: word for word in words})
    shown = typer.Option(
        *declared.flags or [flag(name)],
        help=declared.help,
        metavar=declared.metavar,
        rich_help_panel=declared.panel or group.title,
    )
    default = None if default == () else default
    annotation = Annotated[kind | None if default is None else kind, shown]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def _plain(value: Any) -> Any:
    """Typer gives a choice as an enum, and an absent repeatable option as None or an empty list."""
    if isinstance(value, list):
        return Repeated(value) or None
    return value.value if isinstance(value, StrEnum) else value
