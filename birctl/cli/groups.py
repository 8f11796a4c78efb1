"""Option groups that are declared once and shared by the commands."""

import copy
import functools
import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import is_dataclass
from typing import Any, get_args

from typer.core import TyperCommand

_TEXT_KINDS = str, str | None, list[str] | None


class GroupedCommand(TyperCommand):
    """Lists each group of options under its title in plain help."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Typer builds a checker for each option, given or not, which slows a small job.

        So the options that the line does not name are first left out, and those that hold text are
        taken as typed. A line that fails so, or that asks for help, is parsed in Typer's own way.
        """
        every, named = self.params, {word.partition("=")[0] for word in args}
        if not named & {"-h", "--help"} and not ctx.resilient_parsing:
            self.params = [
                self._unchecked_if_text(each)
                for each in every
                if each.param_type_name == "argument" or named & {*each.opts, *each.secondary_opts}
            ]
            self.add_help_option = False
            try:
                with suppress(Exception):
                    return super().parse_args(ctx, list(args))
            finally:
                self.params, self.add_help_option = every, True
        return super().parse_args(ctx, args)

    def _unchecked_if_text(self, parameter: Any) -> Any:
        """A copy that accepts any typed text. Typer still reports a value that is missing."""
        kind = get_args(self.callback.__annotations__[parameter.name])[0]
        if kind not in _TEXT_KINDS:
            return parameter
        unchecked = copy.copy(parameter)
        unchecked.process_value = lambda ctx, value: (
            value if isinstance(value, str | list) else parameter.process_value(ctx, value)
        )
        return unchecked

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "What to rank": []}
        for parameter in self.get_params(ctx):
            title = getattr(parameter, "rich_help_panel", None) or "Options"
            if record := parameter.get_help_record(ctx):
                is_argument = parameter.param_type_name == "argument"
                sections.setdefault("Arguments" if is_argument else title, []).append(record)
        for title, records in ((title, records) for title, records in sections.items() if records):
            with formatter.section(title):
                formatter.write_dl(records, col_max=22)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter, and give the command the dataclass."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)
    }
    flat: list[inspect.Parameter] = []
    for name, parameter in own.items():
        flat += _parameters(groups[name]) if name in groups else [parameter]
    flat = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in flat]

    @functools.wraps(command)
    def grouped(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(
                **{each.name: values.pop(each.name) for each in _parameters(group)}
            )
        command(**values)

    grouped.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    grouped.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return grouped


def _parameters(group: Any) -> list[inspect.Parameter]:
    return list(inspect.signature(group).parameters.values())
