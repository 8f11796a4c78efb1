"""The densities that the joint fit can give its noise. Each describes noise e of unit scale."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from math import lgamma
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.stats.normal import approximate_quantiles, central_z, log_cdf_and_mills

# A CDF is tabulated at u = sinh(s) for even steps of s, which are fine near zero and reach four
# million scales out, where even Cauchy noise has almost no mass left.
TABLE_END, TABLE_POINTS = 16.0, 8193
# Where the log CDF of a heavy tail is not concave, Newton's method would take an endless step. A
# curvature of at least slope / (|u| + this) stops it near the limit, and never binds the Gaussian.
STEP_MARGIN = 1.5
# A Gaussian stands in for another density when the two agree on their central interval of this
# size.
CENTRAL_SHARE = 0.8


class Tail(NamedTuple):
    """log F(u) for a CDF F, its slope in u, and minus its second derivative, kept positive."""

    log_cdf: Array
    slope: Array
    curvature: Array


class Density(ABC):
    """A subclass states its log density and its precision, and the rest follows from a table."""

    is_gaussian = False

    @abstractmethod
    def log_pdf(self, errors: Array) -> Array:
        """log f(e)."""

    @abstractmethod
    def precision(self, squares: Array) -> Array:
        """u = -2 d log f / d(e^2), the weight of a cell whose squared error is `squares`."""

    def tail(self, u: Array) -> Tail:
        """The chance that e lies below u, in logs, with its derivatives."""
        table = _table(self)[1]
        places = np.clip(np.arcsinh(u) / (2 * TABLE_END) + 0.5, 0, 1) * (TABLE_POINTS - 1)
        left = np.minimum(places.astype(np.intp), TABLE_POINTS - 2)
        share = places - left
        return Tail(*(part[left] + share * np.diff(part)[left] for part in table))

    def quantiles(self, levels: Array) -> Array:
        """The inverse of the CDF."""
        points, table = _table(self)
        return np.asarray(np.interp(np.log(levels), table.log_cdf, points))

    @property
    def central_variance(self) -> float:
        """The variance of the Gaussian that stands in for this density, which may have none."""
        low, high = self.quantiles(np.array([1 - CENTRAL_SHARE, 1 + CENTRAL_SHARE]) / 2)
        return float((high - low) / (2 * central_z(CENTRAL_SHARE))) ** 2


@dataclass(frozen=True)
class Gaussian(Density):
    """The standard normal density."""

    is_gaussian = True

    def log_pdf(self, errors: Array) -> Array:
        """-(e^2 + log 2 pi) / 2."""
        return np.asarray(-(errors**2 + np.log(2 * np.pi)) / 2)

    def precision(self, squares: Array) -> Array:
        """Every cell counts alike."""
        return np.ones(squares.shape)

    def tail(self, u: Array) -> Tail:
        """With Mills's ratio r = phi / Phi, the slope is r and the curvature r (r + u)."""
        log_cdf, mills = log_cdf_and_mills(u)
        return Tail(log_cdf, mills, np.clip(mills * (mills + u), 0, 1))

    def quantiles(self, levels: Array) -> Array:
        """The normal scores."""
        return approximate_quantiles(levels)

    @property
    def central_variance(self) -> float:
        """It stands in for itself."""
        return 1.0


@dataclass(frozen=True)
class Student(Density):
    """Student's t with `dof` degrees of freedom, nu: a Gaussian whose precision is random."""

    dof: float

    def log_pdf(self, errors: Array) -> Array:
        """A constant, less (nu + 1) / 2 log(1 + e^2 / nu)."""
        dof = self.dof
        constant = lgamma((dof + 1) / 2) - lgamma(dof / 2) - np.log(np.pi * dof) / 2
        return np.asarray(constant - (dof + 1) / 2 * np.log1p(errors**2 / dof))

    def precision(self, squares: Array) -> Array:
        """(nu + 1) / (nu + e^2)."""
        return np.asarray((self.dof + 1) / (self.dof + squares))


GAUSSIAN = Gaussian()


def student_or_gaussian(dof: float) -> Density:
    """Infinite degrees of freedom are the Gaussian."""
    return GAUSSIAN if np.isinf(dof) else Student(dof)


@lru_cache(maxsize=32)
def _table(density: Density) -> tuple[Array, Tail]:
    """The points, and the tail at each. Between two points log f is taken to be straight."""
    points = np.sinh(np.linspace(-TABLE_END, TABLE_END, TABLE_POINTS))
    log_pdf = density.log_pdf(points)
    rise = np.maximum(np.abs(np.diff(log_pdf)), 1e-12)
    areas = np.maximum(log_pdf[1:], log_pdf[:-1]) + np.log(
        -np.expm1(-rise) / rise * np.diff(points)
    )
    # Past the first point the areas go on shrinking as they do between the first two.
    beyond = areas[0] - np.log(np.expm1(min(areas[1] - areas[0], 700)))
    log_cdf = np.logaddexp.accumulate(np.append(beyond, areas))
    slope = np.exp(log_pdf - log_cdf)
    curvature = np.maximum(-np.gradient(slope, points), slope / (np.abs(points) + STEP_MARGIN))
    return points, Tail(log_cdf - log_cdf[-1], slope, curvature)
