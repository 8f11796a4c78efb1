"""The densities that the joint fit can give its noise. Each describes noise e of unit scale."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import lru_cache
from math import lgamma
from typing import Any, NamedTuple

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
# Nearer to the Laplace's peak than this, a cell's weight stops growing, or it would pin its curve.
LEAST_ERROR = 0.1
# A mean over the noise takes this many points, which lie within this many sds of the stand-in.
MEAN_POINTS, LARGEST_POINT = 32, 5


class Tail(NamedTuple):
    """log F(u) for a CDF F, its slope in u, and minus its second derivative, kept positive."""

    log_cdf: Array
    slope: Array
    curvature: Array


class Density(ABC):
    """A subclass states its log density and its slope, and the rest follows from a table."""

    is_gaussian = False

    @property
    def shape(self) -> tuple[int, float]:
        """Its place in FAMILIES and its parameter, which is how a saved model names it."""
        family = next(at for at, kind in enumerate(FAMILIES) if isinstance(self, kind))
        return family, next(iter(vars(self).values()), 0.0)

    @abstractmethod
    def log_pdf(self, errors: Array) -> Array:
        """log f(e)."""

    @abstractmethod
    def slope(self, errors: Array) -> Array:
        """d log f / de."""

    def precision(self, errors: Array) -> Array:
        """u = -slope(e) / e, a cell's weight in least squares if the density is symmetric."""
        sizes = np.maximum(np.abs(errors), LEAST_ERROR)
        return np.asarray(-self.slope(sizes) / sizes)

    @property
    def information(self) -> float:
        """Fisher's, about the location: the mean square of the slope."""
        return _information(self)

    def tail(self, u: Array, side: Array | int = 1) -> Tail:
        """The chance that `side` e lies below u, in logs, with its derivatives."""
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
    def points(self) -> Array:
        """Equally likely errors, over which to take a mean. Each is the mean of a run of quantiles.

        Gross slips are cut short, since under Student's t the mean of exp(e) would be infinite.
        """
        quantiles = self.quantiles((np.arange(MEAN_POINTS**2) + 0.5) / MEAN_POINTS**2)
        limit = LARGEST_POINT * np.sqrt(self.central_variance)
        return np.asarray(quantiles.clip(-limit, limit).reshape(MEAN_POINTS, -1).mean(axis=1))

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

    def slope(self, errors: Array) -> Array:
        """-e."""
        return -errors

    def tail(self, u: Array, side: Array | int = 1) -> Tail:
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

    def slope(self, errors: Array) -> Array:
        """-u e."""
        return np.asarray(-self.precision(errors) * errors)

    def precision(self, errors: Array) -> Array:
        """(nu + 1) / (nu + e^2)."""
        return np.asarray((self.dof + 1) / (self.dof + errors**2))


@dataclass(frozen=True)
class Laplace(Density):
    """The double exponential of unit variance."""

    def log_pdf(self, errors: Array) -> Array:
        """-sqrt(2) |e| - log sqrt(2)."""
        return np.asarray(-np.sqrt(2) * np.abs(errors) - np.log(2) / 2)

    def slope(self, errors: Array) -> Array:
        """-sqrt(2) sign(e), with the jump rounded off."""
        return np.asarray(-np.sqrt(2) * np.clip(errors / LEAST_ERROR, -1, 1))

    @property
    def information(self) -> float:
        """sqrt(2)^2. The slope that is rounded off would give 9% less."""
        return 2.0


@dataclass(frozen=True)
class Skewed(Density):
    """e = a (E - 1) + tau N, for a standard exponential E and normal N, with a^2 + tau^2 = 1.

    The `share` a is positive for a long right tail, and negative for a long left one.
    """

    share: float

    def log_pdf(self, errors: Array) -> Array:
        """tau^2 / (2 a^2) - (e + a) / a - log |a| + log Phi(w), w = +-((e + a) / tau - tau / a)."""
        a = self.share
        constant = (1 - a * a) / (2 * a * a) - 1 - np.log(abs(a))
        return np.asarray(constant - errors / a + log_cdf_and_mills(self._argument(errors))[0])

    def slope(self, errors: Array) -> Array:
        """+-r(w) / tau - 1 / a, for Mills's ratio r."""
        mills = log_cdf_and_mills(self._argument(errors))[1]
        return np.asarray(np.sign(self.share) * mills / np.sqrt(1 - self.share**2) - 1 / self.share)

    def tail(self, u: Array, side: Array | int = 1) -> Tail:
        """-e has the mirrored density."""
        pairs = zip(super().tail(u), Density.tail(Skewed(-self.share), u), strict=True)
        return Tail(*(np.where(np.less(side, 0), mirrored, own) for own, mirrored in pairs))

    def _argument(self, errors: Array) -> Array:
        a, tau = self.share, np.sqrt(1 - self.share**2)
        return np.asarray(np.sign(a) * ((errors + a) / tau - tau / a))


GAUSSIAN = Gaussian()
# A saved model holds a place in this list, so a new family goes last.
FAMILIES = Gaussian, Student, Laplace, Skewed


def density_of(shape: Array) -> Density:
    """The inverse of `Density.shape`."""
    kind: Any = dict(enumerate(FAMILIES))[shape[0]]
    density: Density = kind(*shape[1:].tolist()[: len(fields(kind))])
    return density


@lru_cache(maxsize=32)
def _information(density: Density) -> float:
    points, tail = _table(density)
    return float(np.gradient(np.exp(tail.log_cdf)) @ density.slope(points) ** 2)


@lru_cache(maxsize=32)
def _table(density: Density) -> tuple[Array, Tail]:
    """The points, and the tail at each. Between two points log f is taken to be straight."""
    points = np.sinh(np.linspace(-TABLE_END, TABLE_END, TABLE_POINTS))
    log_pdf = density.log_pdf(points)
    rise = np.maximum(np.abs(np.diff(log_pdf)), 1e-12)
    widths = -np.expm1(-rise) / rise * np.diff(points)
    areas = np.maximum(log_pdf[1:], log_pdf[:-1]) + np.log(widths)
    # Past the first point the areas go on shrinking as they do between the first two.
    beyond = areas[0] - np.log(np.expm1(min(areas[1] - areas[0], 700)))
    log_cdf = np.logaddexp.accumulate(np.append(beyond, areas))
    slope = np.exp(log_pdf - log_cdf)
    curvature = np.maximum(-np.gradient(slope, points), slope / (np.abs(points) + STEP_MARGIN))
    return points, Tail(log_cdf - log_cdf[-1], slope, curvature)
