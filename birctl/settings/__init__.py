"""The options of the estimators and of each command, with their defaults and their rules."""

from birctl.settings.commands import Batch, Completion, Design
from birctl.settings.estimation import Kernel, Method, Missing, Scale, Settings
from birctl.settings.parsing import PathLike

__all__ = [
    "Batch",
    "Completion",
    "Design",
    "Kernel",
    "Method",
    "Missing",
    "PathLike",
    "Scale",
    "Settings",
]
