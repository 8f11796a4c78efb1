"""The options of the estimators, their defaults and their rules. Imports nothing heavy."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from birctl.base import checks
from birctl.base.checks import flag, normalise, one_of, optional, plain, whole_from
from birctl.errors import UsageError

Method = Literal["joint", "kernel", "paper"]
Kernel = Literal["cubic", "flat-top", "sinc"]
Direction = Literal["auto", "increasing"]
Missing = Literal["random", "low", "high"]
DrawnGaps = Literal["random", "low", "high", "band"]
Scale = Literal["auto", "linear", "log", "logit"]
IntervalFor = Literal["measurement", "signal"]
Latent = Literal["linear", "sigmoid", "power", "rough"]
PathLike = str | os.PathLike[str]

NAMED_LAWS = "gaussian", "laplace", "cauchy"
KERNEL_OPTIONS = "kernel", "bandwidth", "ridge", "beta", "gamma"
DIRECTIONS = "lower_is_better", "higher_is_better"
LEAST_MEMORY = 1 << 20
# More add nothing that could be seen, and are likelier a slip that would run for hours.
MOST_DRAWS, MOST_FOLDS, MOST_POINTS = 10_000, 1000, 100_000
FOLDS = 5


@dataclass(frozen=True)
class Settings:
    """How to estimate. The fields are the command line's options of the same names."""

    method: Method = "joint"
    noise: PathLike = "unknown"
    kernel: Kernel | None = None
    bandwidth: float | None = None
    ridge: float | None = None
    beta: float | None = None
    gamma: float | None = None
    bounds: tuple[float, float] | PathLike | None = None
    direction: Direction | None = None
    replicates: bool = False
    seed: int = 0
    threads: int | None = None
    model: PathLike | None = None
    save_model: PathLike | None = None
    scheduler: PathLike | None = None
    max_memory: int | str | None = None
    missing: Missing | None = None
    scale: Scale | None = None
    lower_is_better: tuple[str, ...] = ()
    higher_is_better: tuple[str, ...] = ()
    group: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        normalise(
            self,
            method=one_of(Method),
            noise=lambda _, value: plain(value),
            kernel=optional(one_of(Kernel)),
            ridge=optional(checks.number(lambda x: 0 <= x < math.inf, "be a number, 0 or more")),
            bounds=lambda _, value: _plain_bounds(value),
            direction=optional(one_of(Direction)),
            missing=optional(one_of(Missing)),
            scale=optional(one_of(Scale)),
            **dict.fromkeys(
                [*DIRECTIONS, "group"],
                lambda name, value: () if value is None else checks.texts(name, value),
            ),
            replicates=checks.switch,
            seed=whole_from(0),
            threads=optional(whole_from(1)),
            max_memory=lambda _, value: plain(value),
            **dict.fromkeys(["bandwidth", "beta", "gamma"], optional(checks.positive)),
            **dict.fromkeys(["model", "save_model", "scheduler"], optional(checks.path)),
        )
        if named_noise(self.noise) == ("none", 0):
            self.refuse_smoothing()
        memory_bytes(self.max_memory)
        self._check_combinations()

    def refuse_smoothing(self) -> None:
        """For a stated noise that turns out to be none."""
        for name in self._given(*KERNEL_OPTIONS) if self.method != "joint" else ():
            raise UsageError(
                f"{flag(name)} has no use with --noise {self.noise}: with no noise, nothing is "
                "smoothed"
            )

    def require_joint(self, option: str) -> None:
        if self.method != "joint":
            raise UsageError(f"{flag(option)} belongs to --method joint, not {self.method}")

    def checked_interval(self, level: float | None) -> float | None:
        if level is None:
            return None
        level = checks.level("interval", level)
        self.require_joint("interval")
        return level

    def _check_combinations(self) -> None:
        for name in self._given("direction", *DIRECTIONS, "group", "model", "save_model"):
            self.require_joint(name)
        if self.scale in ("log", "logit"):
            self.require_joint(f"scale {self.scale}")
        if self.missing not in (None, "random"):
            self.require_joint(f"missing {self.missing}")
        for name in self._given(*KERNEL_OPTIONS):
            if self.method == "joint":
                raise UsageError(f"{flag(name)} belongs to --method kernel or paper, not joint")
        if self.bandwidth is not None and self._given("beta", "gamma"):
            raise UsageError("--beta and --gamma only set the bandwidth; give them or --bandwidth")
        if self.model is not None:
            for name in self._given(
                "noise", "direction", *DIRECTIONS, "group", "replicates", "save_model"
            ):
                raise UsageError(f"{flag(name)} applies to a new fit, and --model makes none")
        if self.replicates:
            for name in self._given("direction", *DIRECTIONS, "group", "save_model"):
                raise UsageError(f"{flag(name)} does not go with --replicates")

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) != getattr(Settings, name)]


@dataclass(frozen=True)
class Completion:
    """What `impute` is asked for."""

    keep_observed: bool = False
    monotone: bool = False
    interval: float | None = None
    interval_for: IntervalFor | None = None
    draws: int | None = None
    round: bool = False
    keep_table: bool = False

    def __post_init__(self) -> None:
        normalise(
            self,
            keep_observed=checks.switch,
            monotone=checks.switch,
            round=checks.switch,
            keep_table=checks.switch,
            interval=optional(checks.level),
            interval_for=optional(one_of(IntervalFor)),
            draws=optional(whole_from(1, MOST_DRAWS)),
        )
        if self.interval_for and self.interval is None:
            raise UsageError("--interval-for needs --interval, as in --interval 0.9")
        if self.keep_table and self.has_spread:
            raise UsageError("--keep-table has no place for --interval or --draws; run it twice")
        if self.keep_table:
            object.__setattr__(self, "keep_observed", True)

    @property
    def for_measurement(self) -> bool:
        return self.interval is not None and self.interval_for != "signal"

    @property
    def fields(self) -> tuple[str, ...]:
        band = () if self.interval is None else ("lower", "upper")
        return ("A_hat", "observed", *band, *(["draws"] if self.draws else []))

    @property
    def has_spread(self) -> bool:
        return self.interval is not None or self.draws is not None

    def check(self, settings: Settings) -> None:
        if self.monotone:
            settings.require_joint("monotone")
        if self.draws:
            settings.require_joint("draws")
        settings.checked_interval(self.interval)


@dataclass(frozen=True)
class Batch:
    """What `suggest` is asked for."""

    count: int = 10
    top: int | None = None

    def __post_init__(self) -> None:
        normalise(self, count=whole_from(1), top=optional(whole_from(1)))

    def check(self, settings: Settings) -> None:
        if settings.method != "joint":
            raise UsageError("suggest needs --method joint, whose posterior it asks")
        self.check_gaps(settings.missing)

    def check_gaps(self, missing: Missing | None) -> None:
        if missing in ("low", "high"):
            raise UsageError(
                f"under --missing {missing} every gap has been measured, so there is nothing to "
                "suggest; write such cells with their limit, as in <0.05, and leave the rest blank"
            )


@dataclass(frozen=True)
class Design:
    """What `simulate` draws."""

    rows: int = 100
    cols: int = 400
    observed: float = 0.3
    latent: Latent = "sigmoid"
    noise: str = "gaussian:0.2"
    seed: int = 0
    missing: DrawnGaps = "random"

    def __post_init__(self) -> None:
        normalise(
            self,
            missing=one_of(DrawnGaps),
            rows=whole_from(1),
            cols=whole_from(1),
            observed=checks.number(lambda x: 0 < x <= 1, "be a share above 0 and up to 1"),
            latent=one_of(Latent),
            noise=checks.text,
            seed=whole_from(0),
        )
        if named_noise(self.noise) is None or self.noise == "unknown":
            raise UsageError(
                f"--noise must be none, gaussian:SD, laplace:SD or cauchy:SCALE, got {self.noise!r}"
            )


def named_noise(noise: PathLike) -> tuple[str, float] | None:
    """The family and level that `noise` names, or None if it is a file."""
    if isinstance(noise, os.PathLike):
        return None
    if not isinstance(noise, str):
        raise UsageError(
            f"--noise must be text such as 'gaussian:0.2', or a path, got {noise!r:.40}"
        )
    if noise in ("unknown", "none"):
        return noise, 0.0
    family, colon, level = noise.partition(":")
    if family in NAMED_LAWS:
        value = _number(level)
        if value is None or not 0 <= value < math.inf:
            raise UsageError(f"--noise {family} needs its size, as in {family}:0.2, got {noise!r}")
        return (family, value) if value else ("none", 0.0)
    if not os.path.exists(noise) and (colon or noise.isalpha() or _number(noise) is not None):
        raise UsageError(
            "--noise must be unknown, none, gaussian:SD, laplace:SD, cauchy:SCALE or a file, "
            f"got {noise!r}"
        )
    return None


def common_bounds(bounds: tuple[float, float] | PathLike | None) -> tuple[float, float] | None:
    """The bounds of all rows, with NaN for an open end. None if there are none or are in a file."""
    if bounds is None or isinstance(bounds, os.PathLike):
        return None
    if isinstance(bounds, str) and (":" not in bounds or os.path.exists(bounds)):
        return None
    parts = bounds.split(":", 1) if isinstance(bounds, str) else _listed(bounds)
    ends = [None if end is None or end == "" else _number(end, math.nan) for end in parts]
    if len(ends) == 2:
        low, high = (
            default if x is None else x
            for x, default in zip(ends, (-math.inf, math.inf), strict=True)
        )
        if low < high:
            return math.nan if ends[0] is None else low, math.nan if ends[1] is None else high
    raise UsageError(f"--bounds must be LO:HI with LO below HI, or a file, got {bounds!r}")


def _plain_bounds(bounds: Any) -> Any:
    """Checked, and a pair as a tuple of Python values."""
    if isinstance(bounds := plain(bounds), Iterable) and not isinstance(bounds, str):
        bounds = tuple(map(plain, bounds))
    common_bounds(bounds)
    return bounds


def folds_of(folds: int) -> int:
    return whole_from(2, MOST_FOLDS)("folds", folds)


def grid_of(grid: str | tuple[float, float, int]) -> tuple[float, float, int]:
    parts = [
        _number(part) for part in (grid.split(":") if isinstance(grid, str) else _listed(grid))
    ]
    numbers = [part for part in parts if part is not None and math.isfinite(part)]
    if len(parts) == len(numbers) == 3:
        low, high, points = numbers
        if low < high and 2 <= points <= MOST_POINTS and points.is_integer():
            return low, high, int(points)
    raise UsageError(
        f"--grid must be LO:HI:POINTS with LO below HI and 2 to {MOST_POINTS:,} points, "
        f"got {grid!r}"
    )


def levels_of(quantiles: str | Sequence[float]) -> list[float]:
    parts = quantiles.split(",") if isinstance(quantiles, str) else _listed(quantiles)
    levels = [level for level in map(_number, parts) if level is not None and 0 <= level <= 1]
    if not levels or len(levels) != len(parts):
        raise UsageError(
            f"--quantiles must be levels from 0 to 1, as in 0.05,0.5,0.95, got {quantiles!r}"
        )
    return levels


def memory_bytes(size: int | str | None) -> int | None:
    """Sizes count in powers of 1024, as SLURM's do: 500M, 2G, 2GB and 2GiB are all accepted."""
    if size is None:
        return None
    match = re.fullmatch(r"(\d+\.?\d*)\s*([KMGT]?)(?:I?B)?", str(size).strip().upper())
    count = int(float(match[1]) * 1024 ** " KMGT".index(match[2] or " ")) if match else 0
    if count < LEAST_MEMORY:
        raise UsageError(f"--max-memory must be a size of 1M or more, such as 2G, got {size!r}")
    return count


def _listed(values: Any) -> list[Any]:
    values = plain(values)
    return list(values) if isinstance(values, Iterable) else [values]


def _number(text: str | float, otherwise: float | None = None) -> float | None:
    try:
        return float(text)
    except (TypeError, ValueError):
        return otherwise
