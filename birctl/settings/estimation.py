"""The options that say how to estimate, which all commands share."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal

from birctl.base import checks
from birctl.base.checks import flag, plain, whole_from
from birctl.base.options import Declared, file, option, switch
from birctl.errors import UsageError
from birctl.settings.parsing import PathLike, memory_bytes, named_noise, plain_bounds, weights_of

Method = Literal["joint", "kernel", "paper"]
Kernel = Literal["cubic", "flat-top", "sinc"]
Direction = Literal["auto", "increasing"]
Missing = Literal["random", "low", "high"]
Scale = Literal["auto", "linear", "log", "logit"]
TimeAxis = Literal["items", "instruments"]

KERNEL_OPTIONS = "kernel", "bandwidth", "ridge", "beta", "gamma"

_of_rows = partial(option, joint=True, excludes=("model", "replicates"))
_kernel = partial(option, panel="Kernel and paper", kind=float, check=checks.positive)
_machine = partial(option, panel="Resources", recorded=False)
_with_a_fit_to_keep = (
    "rank",
    "compare",
    "report",
    "impute",
    "suggest",
    "estimate-noise",
    "deconvolve",
)


@dataclass(frozen=True)
class Settings(Declared):
    """The fields are the command line's options of the same names."""

    title = "Estimation"

    method: Method = option("NAME", "joint, kernel, or paper (as published).", Method, "joint")
    noise: PathLike = option(
        "LAW",
        "unknown, none, gaussian:SD, laplace:SD, cauchy:SCALE, or a file from estimate-noise.",
        default="unknown",
        check=lambda _, value: plain(value),
        excludes=("model",),
        reads=True,
    )
    kernel: Kernel | None = _kernel(
        "NAME",
        "cubic (paper's default), flat-top, or sinc (kernel's default).",
        kind=Kernel,
        check=None,
    )
    bandwidth: float | None = _kernel("H", "In the data's units. Default: by rule.")
    ridge: float | None = _kernel(
        "RHO",
        "Added to phi before dividing by it.",
        check=checks.number(lambda x: 0 <= x < math.inf, "be a number, 0 or more"),
    )
    beta: float | None = _kernel("X", "With phi like exp(-gamma t^beta), for the rule.")
    gamma: float | None = _kernel("X", "See --beta.")
    bounds: tuple[float, float] | PathLike | None = option(
        "LO:HI",
        "The range of the noise-free values, or a file of label, lower, upper. A table with no "
        "negative value has a floor at 0, and percentages a ceiling at 100; an infinite end lifts "
        "either.",
        check=plain_bounds,
        reads=True,
    )
    direction: Direction | None = _of_rows(
        "NAME", "auto (the default) lets a row fall; increasing does not.", Direction
    )
    replicates: bool = switch(
        "Every row measures the same quantity; pool them.",
        only=("estimate-noise", "deconvolve", "impute"),
        excludes=(
            "model",
            "keep_observed",
            "keep_table",
            "draws",
            "round",
            "cells",
            "out_layout",
            "monotone",
        ),
    )
    seed: int = option("N", "For every random choice.", int, 0, check=whole_from(0))
    threads: int | None = _machine(
        "N", "Default: the CPUs that this process may use.", int, check=whole_from(1)
    )
    model: PathLike | None = file(
        "Place the columns with a saved fit.",
        panel="Saved models",
        joint=True,
        reads=True,
    )
    save_model: PathLike | None = file(
        "Keep the joint fit, as NPZ or HDF5.",
        panel="Saved models",
        only=_with_a_fit_to_keep,
        joint=True,
        excludes=("model", "replicates"),
        recorded=False,
    )
    scheduler: PathLike | None = _machine(
        "WHERE",
        "Run on Dask: an address, a scheduler file or local:N.",
        check=checks.path,
        reads=True,
    )
    max_memory: int | str | None = _machine(
        "SIZE",
        "Such as 2G. A larger input is worked on from disk.",
        check=lambda _, value: plain(value),
    )
    missing: Missing | None = option(
        "WHY",
        "random, or low or high: a gap lay past a detection limit.",
        Missing,
        joint=("low", "high"),
        common=True,
    )
    scale: Scale | None = option(
        "NAME",
        "Where noise is even: auto (the default), linear, log or logit.",
        Scale,
        joint=("log", "logit"),
    )
    lower_is_better: tuple[str, ...] = _of_rows(
        "GLOB", "Rows in which the best item is lowest; repeatable.", list, common=True
    )
    higher_is_better: tuple[str, ...] = _of_rows(
        "GLOB", "Rows in which it is highest. An arrow in a label says either.", list
    )
    group: tuple[str, ...] = _of_rows(
        "GLOB",
        "Rows that share an error and count as one, such as a suite, or the replicates of one "
        "condition; repeatable.",
        list,
    )
    weight: Mapping[str, float] | None = _of_rows(
        "GLOB=W",
        "How much rows count in the score, which becomes their weighted mean; repeatable. The "
        "rest count 1.",
        list,
        check=weights_of,
    )
    time: TimeAxis | None = option(
        "AXIS",
        "items or instruments: that axis is time, so a gap follows its neighbours too. Its labels "
        "are dates or numbers; otherwise the file's order counts.",
        TimeAxis,
        joint=True,
        excludes=("replicates",),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if named_noise(self.noise) == ("none", 0):
            self.refuse_smoothing()
        memory_bytes(self.max_memory)
        for name in self._smoothing if self.method == "joint" else ():
            raise UsageError(f"{flag(name)} belongs to --method kernel or paper, not joint")
        if self.bandwidth is not None and {"beta", "gamma"} & set(self._smoothing):
            raise UsageError("--beta and --gamma only set the bandwidth; give them or --bandwidth")

    def refuse_smoothing(self) -> None:
        """For a stated noise that turns out to be none."""
        for name in self._smoothing if self.method != "joint" else ():
            raise UsageError(
                f"{flag(name)} has no use with --noise {self.noise}: with no noise, nothing is "
                "smoothed"
            )

    def require_joint(self, option: str) -> None:
        if self.method != "joint":
            raise UsageError(f"{flag(option)} belongs to --method joint, not {self.method}")

    @property
    def _smoothing(self) -> list[str]:
        return [name for name in KERNEL_OPTIONS if getattr(self, name) is not None]
