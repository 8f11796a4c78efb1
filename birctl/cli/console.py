"""What goes to standard error: warnings, the summary and progress."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Sequence
from contextvars import ContextVar
from typing import TYPE_CHECKING

from birctl.base.advice import Advice
from birctl.base.journal import LOST, WAITING
from birctl.base.text import printable

if TYPE_CHECKING:
    from rich.progress import Progress

# A terminal shows a bar once a run has taken this long; a log gets a line at most this often.
BAR_AFTER_SECONDS = 0.7
LOG_EVERY_SECONDS = 15.0


# The command line that is being run, from which a message makes a whole command.
ARGUMENTS: ContextVar[Sequence[str]] = ContextVar("arguments", default=())


def advised(message: object) -> str:
    """A message as the command line shows it."""
    return message.with_command(ARGUMENTS.get()) if isinstance(message, Advice) else str(message)


def say(line: str) -> None:
    # A full or closed log must not fail a run whose results are fine.
    with contextlib.suppress(OSError):
        if sys.stderr:
            print(printable(line), file=sys.stderr, flush=True)


class ProgressDisplay:
    """A bar on a terminal, and plain, infrequent lines anywhere else."""

    def __init__(self, quiet: bool, verbose: bool) -> None:
        self._quiet, self._verbose = quiet, verbose
        self._started = self._logged = time.monotonic()
        self._bar: Progress | None = None
        self._stage = self._step = ""

    def __call__(self, stage: str, done: int, total: int | None) -> None:
        if stage == LOST and self._step != LOST:
            self.clear()
            say(f"warning: {LOST}")
        if stage == LOST or self._quiet:
            self._step = stage
            return
        now = time.monotonic()
        count = f"{done:,} of {total:,}" if total else f"round {done}" if done else ""
        step = f"{stage} {count}".rstrip()
        if not self._verbose and sys.stderr and sys.stderr.isatty():
            if now - self._started > BAR_AFTER_SECONDS:
                self._draw(stage, done, total, count)
        elif now - self._logged > LOG_EVERY_SECONDS or (
            (self._verbose or stage.startswith(WAITING)) and self._step != step
        ):
            self._logged, self._step = now, step
            say(f"[{now - self._started:.1f} s] {step}")

    def clear(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar, self._stage = None, ""

    def _draw(self, stage: str, done: int, total: int | None, count: str) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TimeElapsedColumn

        if stage != self._stage:
            self.clear()
        if self._bar is None:
            columns = "{task.description}", BarColumn(), "{task.fields[count]}", TimeElapsedColumn()
            self._bar = Progress(
                *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
            )
            self._bar.add_task(stage, total=total, count=count)
            self._bar.start()
            self._stage = stage
        self._bar.update(self._bar.task_ids[0], completed=done, count=count)
