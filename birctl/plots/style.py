"""The look that the pictures share, and how a figure becomes a file."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Iterable

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from birctl.base.arrays import Array, Labels
from birctl.base.text import shortened

BLUE, ORANGE, GREY = "#1f5fa8", "#d9731a", "#8a8a8a"
LABEL_WIDTH = 32


def rendered(picture: Callable[[], Figure], format: str) -> bytes:
    """The same figure gives the same bytes, and a `$` in a label stays text."""
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
    style = {
        "text.parse_math": False,
        "text.usetex": False,
        "svg.fonttype": "none",
        "svg.hashsalt": "birctl",
        "font.size": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 10,
        "axes.formatter.useoffset": False,
        "legend.frameon": False,
    }
    with rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type,unused-ignore]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        file = io.BytesIO()
        picture().savefig(file, format=format, dpi=130, metadata=undated)
    return file.getvalue()


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def names(labels: Labels, chosen: Iterable[int]) -> list[str]:
    return [shortened(labels[at], LABEL_WIDTH) for at in chosen]


def evenly(count: int, most: int) -> Array:
    """Up to `most` of `range(count)`, from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def few_ticks(axes: Axes) -> None:
    """On the x axis, so few and short that they do not collide."""
    axes.locator_params(axis="x", nbins=4)
    axes.ticklabel_format(axis="x", scilimits=(-3, 5))
