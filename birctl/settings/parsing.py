"""The options whose values have a syntax of their own."""

import math
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

from birctl.base.checks import plain
from birctl.errors import UsageError

PathLike = str | os.PathLike[str]

NAMED_LAWS = "gaussian", "laplace", "cauchy"
LEAST_MEMORY = 1 << 20
# More add nothing that could be seen, and are likelier a slip that would run for hours.
MOST_POINTS = 100_000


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


def plain_bounds(_: str, bounds: Any) -> Any:
    """Checked, and a pair as a tuple of Python values."""
    if isinstance(bounds := plain(bounds), Iterable) and not isinstance(bounds, str):
        bounds = tuple(map(plain, bounds))
    common_bounds(bounds)
    return bounds


def grid_of(_: str, grid: str | tuple[float, float, int]) -> tuple[float, float, int]:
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


def levels_of(_: str, quantiles: str | Sequence[float]) -> list[float]:
    parts = quantiles.split(",") if isinstance(quantiles, str) else _listed(quantiles)
    levels = [level for level in map(_number, parts) if level is not None and 0 <= level <= 1]
    if not levels or len(levels) != len(parts):
        raise UsageError(
            f"--quantiles must be levels from 0 to 1, as in 0.05,0.5,0.95, got {quantiles!r}"
        )
    return levels


def points_of(_: str, at: str | Sequence[float]) -> list[float]:
    """In increasing order."""
    parts = [_number(part) for part in (at.split(",") if isinstance(at, str) else _listed(at))]
    points = [point for point in parts if point is not None and math.isfinite(point)]
    if not points or len(points) != len(parts):
        raise UsageError(f"--at must be numbers, as in 140,160, got {at!r:.60}")
    return sorted(set(points))


def weights_of(_: str, weight: Any) -> dict[str, float] | tuple[()]:
    """From a mapping of globs to weights, or from texts such as impact=2."""
    if hasattr(weight, "items"):
        pairs = [(str(glob), value) for glob, value in weight.items()]
    else:
        texts = [weight] if isinstance(weight, str) else _listed(weight)
        pairs = [str(text).rpartition("=")[::2] for text in texts]
    found: dict[str, float] = {}
    for glob, value in pairs:
        number = _number(value)
        if not glob or number is None or not math.isfinite(number):
            said = f"{glob}={value}" if glob else str(value)
            raise UsageError(f"--weight must be GLOB=NUMBER, as in impact=2, got {said!r:.60}")
        if number < 0:
            raise UsageError(
                f"--weight {glob}={value} is negative; give its size, and "
                f"--lower-is-better {glob!r}"
            )
        if found.setdefault(glob, number) != number:
            raise UsageError(f"--weight gives {glob!r} two different weights; keep one")
    return found or ()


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
