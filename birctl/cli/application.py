"""The Typer application: the declared options of each command, and their help."""

import functools
import inspect
from collections.abc import Callable
from enum import StrEnum
from typing import Annotated, Any, cast

import typer
from typer.core import TyperCommand

from birctl._version import __version__
from birctl.base.checks import flag
from birctl.base.options import Declared, Option, choices_of
from birctl.cli.commands import NAMES, Command
from birctl.cli.console import ARGUMENTS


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


def _for_typer(command: Command) -> Callable[..., None]:
    """A function whose parameters are the command's arguments and each of its options."""
    flat = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            annotation=Annotated[str, typer.Argument(metavar=each.metavar, help=each.help)],
        )
        for name, each in command.arguments.items()
    ]
    flat += [_parameter(*entry) for entry in command.options()]

    @functools.wraps(command.function)
    def grouped(**values: Any) -> None:
        # Typer gives a choice as an enum.
        command(**{name: x.value if isinstance(x, StrEnum) else x for name, x in values.items()})

    grouped.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    common = {name for _, name, declared, _ in command.options() if declared.common}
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


def _show_version(asked: bool) -> None:
    if asked:
        print(f"birctl {__version__}")
        raise typer.Exit


def _birctl(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Rank, denoise and complete a table whose rows all follow one hidden order of the columns.

    Say what to rank with --items, and who or what measured it with --by. Otherwise rows are
    instruments (benchmarks, judges, sensors), and columns are items (models, entries, hours).
    """


def application(only: str | None = None) -> typer.Typer:
    """With every command, or with `only` the one that a line runs, which starts faster."""
    built = typer.Typer(
        name="birctl",
        callback=_birctl,
        # birctl's own options come before the command, so a line that starts with one needs none.
        add_completion=only is None,
        add_help_option=only is None,
        # Plain help: loading Rich's takes as long as all the rest of `birctl --help`.
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
        epilog="Example: birctl impute data.parquet -o A_hat.npz",
    )
    for name in [only] if only else NAMES:
        command = Command(name)
        # Click does not wrap a paragraph that starts with a backspace.
        epilog = "\n".join(["\b", *(f"Example: {line}" for line in command.module.EXAMPLES)])
        built.command(name, cls=GroupedCommand, epilog=epilog)(_for_typer(command))
    return built
