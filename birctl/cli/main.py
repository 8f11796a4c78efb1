"""The entry point: the commands, and how each kind of failure ends the process."""

import contextlib
import io
import os
import signal
import sys
import traceback
from types import FrameType
from typing import Annotated, NoReturn

import typer

from birctl._version import __version__
from birctl.base.process import collect_rarely, skip_last_collection
from birctl.cli import (
    compare,
    deconvolve,
    estimate_noise,
    evaluate,
    impute,
    rank,
    report,
    simulate,
    suggest,
)
from birctl.cli.console import ARGUMENTS, advised, say
from birctl.cli.groups import GroupedCommand, with_groups
from birctl.cli.status import STATUS, Status
from birctl.errors import BirctlError, UsageError, missing_library

COMMANDS = {
    module.__name__.rpartition(".")[2].replace("_", "-"): module
    for module in (
        rank,
        compare,
        report,
        impute,
        suggest,
        estimate_noise,
        deconvolve,
        evaluate,
        simulate,
    )
}


class Stopped(BaseException):
    """A signal, raised as an exception so that temporary files are removed on the way out."""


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
    for name in [only] if only else COMMANDS:
        # Click does not wrap a paragraph that starts with a backspace.
        epilog = "\n".join(["\b", *(f"Example: {line}" for line in COMMANDS[name].EXAMPLES)])
        built.command(name, cls=GroupedCommand, epilog=epilog)(
            with_groups(name, COMMANDS[name].command)
        )
    return built


app = application()


def main() -> NoReturn:
    collect_rarely()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a label that the terminal lacks
    for name in "SIGINT", "SIGTERM", "SIGHUP":
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)
    status = run(sys.argv[1:])
    skip_last_collection()
    sys.exit(status)


def run(arguments: list[str]) -> int:
    """Run a command line and return its exit status."""
    ARGUMENTS.set(arguments)
    STATUS.set(report := Status(arguments))
    status, error = _outcome(arguments)
    try:
        report.write(error)
    except (BirctlError, OSError) as failure:
        # The run's own failure is the one to report, and it may be this very one.
        if error is None:
            say(f"error: {failure}")
        return status or 1
    return status


def _outcome(arguments: list[str]) -> tuple[int, str | None]:
    """The exit status, and the cause of any failure."""
    chosen = application(arguments[0]) if arguments and arguments[0] in COMMANDS else app
    try:
        status = chosen(arguments or ["--help"], prog_name="birctl", standalone_mode=False)
    except Stopped as stopped:
        return 128 + stopped.args[0], f"stopped by {signal.Signals(stopped.args[0]).name}"
    except SystemExit as ending:
        # Typer turns a closed pipe into exit status 1.
        if not isinstance(ending.__context__, BrokenPipeError):
            raise
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 128 + 13, "the reader of the output closed its pipe"
    except Exception as error:
        if {"--verbose", "-v"} & set(arguments):
            traceback.print_exc()
        message, status = _described(error)
        say(f"error: {message}")
        return status, message
    return int(status or 0) if arguments else 2, "interrupted" if status else None


def _described(error: Exception) -> tuple[str, int]:
    if isinstance(error, BirctlError):
        return advised(error.args[0]), 2 if isinstance(error, UsageError) else 1
    # Typer's own errors, whose class lives in click or in Typer depending on the version.
    if hasattr(error, "format_message"):
        command = getattr(getattr(error, "ctx", None), "command_path", "birctl")
        return f"{error.format_message()} See '{command} --help'.", getattr(error, "exit_code", 2)
    if isinstance(error, ImportError):
        return str(missing_library(error)), 1
    if isinstance(error, MemoryError):
        return "out of memory; set --max-memory, or ask for less with --cells or --quantiles", 1
    if isinstance(error, OSError):
        return str(error), 1
    return f"unexpected {type(error).__name__}: {error}; --verbose shows where it happened", 1


def _stop(number: int, frame: FrameType | None) -> None:
    from birctl.base.parallel import STOPPING

    STOPPING.set()
    raise Stopped(number)
