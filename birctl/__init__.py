"""Blind isotonic regression: rank, denoise and complete a table with one hidden column order."""

import importlib as _importlib
import typing as _typing

from birctl._version import __version__
from birctl.errors import BirctlError, BirctlWarning, DataError, UsageError

if _typing.TYPE_CHECKING:
    from birctl.api import (
        compare,
        deconvolve,
        estimate_noise,
        evaluate,
        impute,
        rank,
        simulate,
        suggest,
    )
    from birctl.imputer import Imputer as Imputer
    from birctl.jobs.loaded import Matrix, read_matrix
    from birctl.results import (
        Comparison,
        Deconvolution,
        Evaluation,
        Imputation,
        NoiseEstimate,
        Ranking,
        Simulation,
        Suggestion,
    )

__all__ = [
    "BirctlError",
    "BirctlWarning",
    "Comparison",
    "DataError",
    "Deconvolution",
    "Evaluation",
    "Imputation",
    "Matrix",
    "NoiseEstimate",
    "Ranking",
    "Simulation",
    "Suggestion",
    "UsageError",
    "__version__",
    "compare",
    "deconvolve",
    "estimate_noise",
    "evaluate",
    "impute",
    "rank",
    "read_matrix",
    "simulate",
    "suggest",
]


def __getattr__(name: str) -> object:
    """Import on first use, so that `birctl --help` does not wait for numpy."""
    if name == "Imputer":  # not in __all__, since `import *` must work without scikit-learn
        return _importlib.import_module("birctl.imputer").Imputer
    if name not in __all__:
        raise AttributeError(f"module 'birctl' has no attribute {name!r}")
    if name in ("Matrix", "read_matrix"):
        home = "jobs.loaded"
    else:
        home = "results" if name[0].isupper() else "api"
    return getattr(_importlib.import_module(f"birctl.{home}"), name)


def __dir__() -> list[str]:
    return __all__
