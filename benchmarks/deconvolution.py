"""The distribution under the noise, from one to three rows: python -m benchmarks.deconvolution

The loss is the integrated squared error of the CDF. The peer is a mixture of up to four normals,
fitted by EM to the items' means with Gaussian noise of their variance, and chosen by BIC. "Plain"
is the empirical CDF of those means. Ratios are geometric means over the problems of a design.
"""

import warnings

import numpy as np
from scipy import stats

import birctl
from benchmarks.harness import print_machine, print_table

ITEMS, SEEDS, LEVELS = 1000, range(6), np.array([0.05, 0.25, 0.5, 0.75, 0.95])
GRID = np.linspace(-8, 12, 1001)
POPULATIONS = [
    lambda rng, n: rng.normal(size=n),
    lambda rng, n: rng.normal(np.where(rng.random(n) < 0.3, 1.3, -0.6), 0.45),
    lambda rng, n: 2 * rng.lognormal(0, 0.45, n) - 2,
    lambda rng, n: 4.5 * rng.beta(2, 2, n) - 2,
    lambda rng, n: rng.logistic(0, 0.55, n),
]
ERRORS = {
    "gaussian": lambda rng, shape: rng.normal(size=shape),
    "laplace": lambda rng, shape: rng.laplace(0, 0.5**0.5, shape),
    "skewed": lambda rng, shape: (rng.gamma(2, size=shape) - 2) / 2**0.5,
}
# The rows, the noise, and whether each cell has an error of its own.
DESIGNS = {
    "one row, stated Gaussian noise": (1, "gaussian", False),
    "one row, stated Laplace noise": (1, "laplace", False),
    "one row, an error for each cell": (1, "gaussian", True),
    "2 replicates, Gaussian": (2, "gaussian", False),
    "3 replicates, Laplace": (3, "laplace", False),
    "2 replicates, skewed": (2, "skewed", False),
}


def normal_mixture(means, noise):
    """The CDF on GRID of the mixture with the least BIC."""
    fits, noise = [], np.broadcast_to(noise, means.shape)[:, None]
    for count in range(1, 5):
        centres = np.quantile(means, (np.arange(count) + 0.5) / count)
        shares, variances = np.full(count, 1 / count), np.full(count, means.var() / count)
        for _ in range(400):
            joint = shares * stats.norm.pdf(means[:, None], centres, np.sqrt(variances + noise))
            members = joint / joint.sum(axis=1, keepdims=True)
            kept = variances / (variances + noise)
            items = centres + kept * (means[:, None] - centres)
            shares, centres = members.mean(axis=0), np.average(items, 0, members)
            variances = np.average((items - centres) ** 2 + kept * noise, 0, members)
        bic = (3 * count - 1) * np.log(len(means)) - 2 * np.log(joint.sum(axis=1)).sum()
        fits.append((bic, stats.norm.cdf(GRID[:, None], centres, np.sqrt(variances)) @ shares))
    return min(fits, key=lambda fit: fit[0])[1]


def share_below(values):
    return np.searchsorted(np.sort(values), GRID) / len(values)


def solve(rows, law, own_errors, population, seed):
    """birctl's loss over the peer's and over the plain one, and the coverage of its band."""
    rng = np.random.default_rng(seed)
    everyone = population(rng, 200_000)
    sd = rng.uniform(0.15, 1.3, ITEMS) if own_errors else rng.uniform(0.5, 1)
    given = everyone[:ITEMS] + sd * ERRORS[law](rng, (rows, ITEMS))
    options = {"se": sd[None]} if own_errors else {"noise": f"{law}:{sd}"}
    noise = sd**2
    if rows > 1:
        options, noise = {"replicates": True}, given.var(axis=0, ddof=1).mean() / rows
    with warnings.catch_warnings(action="ignore"):
        result = birctl.deconvolve(given, grid=(*GRID[[0, -1]], len(GRID)), interval=0.9, **options)
    means = given.mean(axis=0)
    ours, peer, plain = (
        np.sum((cdf - share_below(everyone)) ** 2)
        for cdf in (result.cdf[0], normal_mixture(means, noise), share_below(means))
    )
    at = np.quantile(everyone, LEVELS)
    lower, upper = (np.interp(at, GRID, end[0]) for end in (result.lower, result.upper))
    return np.log(ours / peer), np.log(ours / plain), np.mean((lower <= LEVELS) & (upper >= LEVELS))


def lines():
    for name, design in DESIGNS.items():
        solved = [
            solve(*design, each, [at, s]) for at, each in enumerate(POPULATIONS) for s in SEEDS
        ]
        peer, plain, covered = np.mean(solved, axis=0)
        yield name, f"{np.exp(peer):.2f}", f"{np.exp(plain):.2f}", f"{covered:.2f}"


if __name__ == "__main__":
    print_machine("scipy")
    print_table(["design", "loss / mixture's", "loss / plain", "90% band covers"], lines())
