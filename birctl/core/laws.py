"""Noise laws: named ones, and characteristic functions given as a table."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from birctl.base.arrays import Array

# A noise estimate is reported at these frequencies, in units of 1 / sigma.
REPORTED_FREQUENCIES = np.linspace(0, 4, 161)


@dataclass(frozen=True)
class NoiseLaw:
    """Symmetric noise with a level per row. `sigma` is the sd, or the scale of Cauchy noise.

    A table holds the characteristic function of the noise divided by its sigma.
    """

    family: str  # none, gaussian, laplace, cauchy or table
    sigma: Array
    table: tuple[Array, Array] | None = None

    @property
    def reach(self) -> float:
        """The largest sigma * t at which the characteristic function is known."""
        return np.inf if self.table is None else float(self.table[0][-1])

    def standard_phi(self, u: Array) -> Array:
        """The characteristic function at u = sigma * t."""
        if self.table is not None:
            return np.interp(u, *self.table, right=0)
        return named_phi(self.family, u)

    @property
    def typical_sigma(self) -> float:
        """The median over the rows that have noise."""
        noisy = self.sigma[self.sigma > 0]
        return float(np.median(noisy)) if len(noisy) else 0.0

    def reported(self) -> tuple[Array, Array]:
        """Frequencies and the characteristic function, for a row with the typical sigma."""
        if self.typical_sigma == 0:
            return REPORTED_FREQUENCIES.copy(), np.ones(len(REPORTED_FREQUENCIES))
        u = REPORTED_FREQUENCIES[self.reach * (1 + 1e-12) >= REPORTED_FREQUENCIES]
        return u / self.typical_sigma, self.standard_phi(np.minimum(u, self.reach))


def named_phi(family: str, u: Array) -> Array:
    phi: Array = np.ones(np.shape(u))
    if family == "gaussian":
        phi = np.exp(-(u**2) / 2)
    elif family == "laplace":
        phi = 1 / (1 + u**2 / 2)
    elif family == "cauchy":
        phi = np.exp(-np.abs(u))
    return phi


def closest_named(t: Array, phi: Array) -> tuple[str, float]:
    """The named family and sigma that best match a table until it first falls below 0.2."""
    clear = max(2, int(np.count_nonzero(np.minimum.accumulate(phi) > 0.2)))
    t, phi = t[:clear], np.clip(phi[:clear], 1e-12, 1)
    sizes = {
        "gaussian": np.sqrt(-2 * np.log(phi)),
        "laplace": np.sqrt(2 / phi - 2),
        "cauchy": -np.log(phi),
    }
    fits = []
    for family, u in sizes.items():
        sigma = float(u.sum() / t.sum())
        fits.append((np.sum((named_phi(family, sigma * t) - phi) ** 2), family, sigma))
    return min(fits)[1:]
