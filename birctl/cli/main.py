"""The entry point, and how each kind of failure ends the process."""

import contextlib
import io
import os
import signal
import sys
import traceback
from types import FrameType
from typing import NoReturn

from birctl.base.process import collect_rarely, keep_blas_serial, skip_last_collection
from birctl.cli.commands import NAMES, Command
from birctl.cli.console import ARGUMENTS, advised, say
from birctl.cli.plain_line import plain_values
from birctl.cli.status import STATUS, Status
from birctl.errors import BirctlError, UsageError, missing_library


class Stopped(BaseException):
    """A signal, raised as an exception so that temporary files are removed on the way out."""


def main() -> NoReturn:
    collect_rarely()
    keep_blas_serial()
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
    try:
        status = _call(arguments)
    except Stopped as stopped:
        return 128 + stopped.args[0], f"stopped by {signal.Signals(stopped.args[0]).name}"
    except KeyboardInterrupt:
        return 128 + signal.SIGINT, "interrupted"
    except (BrokenPipeError, SystemExit) as ending:
        # Typer turns a closed pipe into exit status 1.
        if isinstance(ending, SystemExit) and not isinstance(ending.__context__, BrokenPipeError):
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


def _call(arguments: list[str]) -> int | None:
    name = arguments[0] if arguments and arguments[0] in NAMES else None
    if name and (values := plain_values(command := Command(name), arguments[1:])) is not None:
        command(**values)
        return 0
    from birctl.cli.application import application

    status: int | None = application(name)(
        arguments or ["--help"], prog_name="birctl", standalone_mode=False
    )
    return status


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
