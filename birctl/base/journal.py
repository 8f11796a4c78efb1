"""What an estimator has to tell the user. The caller decides how it is shown."""

from collections.abc import Callable
from dataclasses import dataclass, field

from birctl.base.codes import coded

# The stage, the steps done, and the steps in all where that is known.
Progress = Callable[[str, int, int | None], None]
# A sign of life from within a step.
Tick = Callable[[], None]


# How a stage begins that makes no progress of its own. A log shows it at once.
WAITING = "waiting for"
# A stage that may never end, and so is shown at once, even to a user who asked for quiet.
LOST = "the last Dask worker was lost, so birctl waits for another"


def silent(stage: str, done: int, total: int | None) -> None:
    return None


@dataclass
class Journal:
    """Warnings may make a result wrong or incomplete; notes only describe it.

    Facts are for programs, and go into the `meta` record.
    """

    progress: Progress = silent
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    facts: dict[str, object] = field(default_factory=dict)
    tell: Callable[[str], object] = str  # shows a warning before the run has ended

    def warn(self, code: str, message: str, at_once: bool = False) -> None:
        """See `codes.py`. `at_once` is for what may make a long fit pointless."""
        if (message := coded(code, message)) not in self.warnings:
            self.warnings.append(message)
            if at_once:
                self.tell(message)

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)
