"""What the Python functions return. Arrays are in the input's order.

Every result has `meta`: the format and birctl versions, the settings, the seed and the warnings.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from birctl.base.arrays import Array, Labels, Meta


@dataclass(frozen=True, eq=False, kw_only=True)
class _Labelled:
    row_labels: Labels = field(repr=False)
    col_labels: Labels = field(repr=False)
    meta: Meta = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Ranking(_Labelled):
    """Per column: its position in [0, 1], its rank (1 is the highest, ties share) and its cells.

    `lower` and `upper` bound `theta` if an interval was asked for.
    """

    theta: Array
    rank: Array
    count: Array
    lower: Array | None = None
    upper: Array | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseEstimate(_Labelled):
    """Each row's noise level and cell count, and the characteristic function `phi` at `t`.

    `phi` is in the data's units, for a row with the median `sigma`.
    """

    t: Array
    phi: Array
    sigma: Array
    count: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Deconvolution(_Labelled):
    """Each row's noise-free `cdf` and `pdf` at its increasing `z`: rows x points.

    `quantiles` (rows x levels) are there if `levels` were asked for.
    """

    z: Array
    cdf: Array
    pdf: Array
    levels: Array | None = None
    quantiles: Array | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Imputation(_Labelled):
    """The completed matrix, which cells were observed, and any interval.

    If `cells` were asked for, each array is a vector in their order.
    """

    A_hat: Array
    observed: Array
    lower: Array | None = None
    upper: Array | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(_Labelled):
    """`Z` has noise and NaN gaps. The rest is its truth, named as in the other results."""

    Z: Array
    A: Array
    theta: Array
    z: Array
    cdf: Array
    t: Array
    phi: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation:
    """The report of `evaluate`, in plain lists and dicts; docs/python.md lists their keys."""

    meta: Meta = field(repr=False)
    verdict: str
    explained: float
    methods: dict[str, dict[str, float]]
    coverage: dict[str, float]
    rows: list[dict[str, Any]]
    outliers: list[dict[str, Any]]
    truth: dict[str, float] | None = None
    reliability: float | None = None
