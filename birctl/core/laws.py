"""Noise laws. Each family that a user can name is one entry of FAMILIES.

All are symmetric, so the characteristic function phi is real. A family describes the noise divided
by its level sigma, and its argument is u = sigma t.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.stats import noise_densities

# A noise estimate is reported at these u. At the last, the Gaussian's phi is 0.0003.
REPORTED_FREQUENCIES = np.linspace(0, 4, 161)
# A table is matched to a named family only while phi is above this, where it is well estimated.
LEAST_MATCHED_PHI = 0.2
# log(-log phi) is stable only this far from 0 and from 1, and a line needs this many such points.
DECAY_MARGIN, LEAST_DECAY_POINTS = 0.05, 10
# No law falls faster than the Gaussian; a slower fall than this gives useless bandwidths.
BETA_RANGE = 0.5, 2


class Decay(NamedTuple):
    """The paper's supersmooth constants: phi(u) is within `bound` times exp(-gamma u^beta)."""

    beta: float
    gamma: float
    bound: float = 1.0


GAUSSIAN_DECAY = Decay(2.0, 0.5)


@dataclass(frozen=True)
class NamedFamily:
    """A shape of noise that the user can state and that `simulate` can draw, at the scale 1."""

    phi: Callable[[Array], Array]
    frequency_at: Callable[[Array], Array]  # the inverse of phi
    sample: Callable[[np.random.Generator, tuple[int, ...]], Array]
    density: noise_densities.Density  # as the joint fit holds it
    # The Laplace has none, and the Gaussian's fills in what --beta or --gamma leaves unstated.
    decay: Decay = GAUSSIAN_DECAY
    has_variance: bool = True
    is_supersmooth: bool = True  # phi falls exponentially
    max_frequency: float = np.inf  # the largest u at which phi is known

    def __reduce__(self) -> tuple[Any, ...]:
        """It travels to a worker by name, since its functions do not pickle."""
        return named_family, (next(name for name, each in FAMILIES.items() if each is self),)

    def closest_named(self) -> tuple[NamedFamily, float]:
        """Itself, at its own scale."""
        return self, 1.0


# "none" is any family at sigma 0.
FAMILIES: dict[str, NamedFamily] = {
    "gaussian": NamedFamily(
        lambda u: np.exp(-(u**2) / 2),
        lambda phi: np.sqrt(-2 * np.log(phi)),
        lambda rng, shape: rng.standard_normal(shape),
        noise_densities.GAUSSIAN,
    ),
    "laplace": NamedFamily(
        lambda u: 1 / (1 + u**2 / 2),
        lambda phi: np.sqrt(2 / phi - 2),
        lambda rng, shape: rng.laplace(0, np.sqrt(0.5), shape),
        noise_densities.Laplace(),
        is_supersmooth=False,
    ),
    "cauchy": NamedFamily(
        lambda u: np.exp(-np.abs(u)),
        lambda phi: -np.log(phi),
        lambda rng, shape: rng.standard_cauchy(shape),
        noise_densities.Student(1.0),
        Decay(1.0, 1.0),
        has_variance=False,
    ),
}


@dataclass(frozen=True)
class Tabulated:
    """An estimated phi: `values` at the frequencies `u`, and 0 past the last."""

    u: Array
    values: Array

    has_variance = is_supersmooth = True

    @property
    def max_frequency(self) -> float:
        """The largest u at which phi is known."""
        return float(self.u[-1])

    def phi(self, u: Array) -> Array:
        """The characteristic function."""
        return np.interp(u, self.u, self.values, right=0)

    @property
    def decay(self) -> Decay:
        """Least squares on log(-log phi) = log gamma + beta log u, or else the Gaussian's."""
        clear = np.minimum.accumulate(self.values) > DECAY_MARGIN
        u, phi = self.u[clear], self.values[clear]
        falling = (phi < 1 - DECAY_MARGIN) & (u > 0)
        if falling.sum() < LEAST_DECAY_POINTS:
            return GAUSSIAN_DECAY
        x, y = np.log(u[falling]), np.log(-np.log(phi[falling]))
        beta = float(np.clip(np.polyfit(x, y, 1)[0], *BETA_RANGE))
        gamma = float(np.exp(np.mean(y - beta * x)))
        return Decay(beta, gamma, float(np.exp(np.abs(np.log(phi) + gamma * u**beta).max())))

    def closest_named(self) -> tuple[NamedFamily, float]:
        """The family and sigma whose phi differs least from the table, in squares."""
        clear = np.minimum.accumulate(self.values) > LEAST_MATCHED_PHI
        count = max(2, int(np.count_nonzero(clear)))
        u, phi = self.u[:count], np.clip(self.values[:count], 1e-12, 1)
        fits = [(each, float(each.frequency_at(phi).sum() / u.sum())) for each in FAMILIES.values()]
        return min(fits, key=lambda fit: np.sum((fit[0].phi(fit[1] * u) - phi) ** 2))


Family = NamedFamily | Tabulated


@dataclass(frozen=True)
class NoiseLaw:
    """One family, and a level per row: the sd, or the scale of noise that has no variance."""

    family: Family
    sigma: Array

    @property
    def typical_sigma(self) -> float:
        """That of the median row."""
        return typical_sigma(self.sigma)

    @property
    def is_noiseless(self) -> bool:
        """Whether no row has any noise."""
        return not (self.sigma > 0).any()

    def reported(self) -> tuple[Array, Array]:
        """Frequencies t and phi at them, for a row with the typical sigma."""
        if self.is_noiseless:
            return REPORTED_FREQUENCIES.copy(), np.ones(len(REPORTED_FREQUENCIES))
        last = self.family.max_frequency
        u = REPORTED_FREQUENCIES[last * (1 + 1e-12) >= REPORTED_FREQUENCIES]
        return u / self.typical_sigma, self.family.phi(np.minimum(u, last))


def named_family(name: str) -> NamedFamily:
    """Raises KeyError for a name that no family has."""
    return FAMILIES["gaussian" if name == "none" else name]


def typical_sigma(sigma: Array) -> float:
    """The median over the rows that have noise."""
    noisy = sigma[sigma > 0]
    return float(np.median(noisy)) if len(noisy) else 0.0
