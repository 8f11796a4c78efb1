"""The estimator that each `--method` names."""

from __future__ import annotations

from importlib import import_module

from birctl.base.journal import Journal
from birctl.core.estimator import Estimator, Given
from birctl.settings import Method

# Modules are imported late, since each method has no use for the others.
METHODS: dict[Method, tuple[str, str]] = {
    "joint": ("joint.fitted", "Fitted"),
    "kernel": ("paper.kernel_method", "KernelMethod"),
    "paper": ("paper.algorithms", "paper_method"),
}


def estimator_for(given: Given, journal: Journal) -> Estimator:
    """The estimator of the method in the settings, fitted to the matrix."""
    module, name = METHODS[given.settings.method]
    estimator: Estimator = getattr(import_module(f"birctl.core.{module}"), name)(given, journal)
    return estimator
