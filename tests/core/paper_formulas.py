"""Section 3 of Shah and Song, one loop per sum: the slow reference for `--method paper`."""

import math

import numpy as np


def heaviside(x):
    return (int(x > 0) + int(x >= 0)) / 2


def seen_in_row(Z, i):
    return [j for j in range(Z.shape[1]) if not math.isnan(Z[i, j])]


def seen_in_column(Z, j):
    return seen_in_row(Z.T, j)


def row_quantile(Z, i, j):
    columns = seen_in_row(Z, i)
    return sum(heaviside(Z[i, j] - Z[i, k]) for k in columns) / len(columns)


def empirical_cdf(Z, i, z):
    columns = seen_in_row(Z, i)
    return sum(Z[i, j] <= z for j in columns) / len(columns)


def empirical_inverse(Z, i, level):
    return min(Z[i, j] for j in seen_in_row(Z, i) if empirical_cdf(Z, i, Z[i, j]) >= level)


def q_marg(Z):
    n = Z.shape[1]
    means = [np.mean([Z[i, j] for i in seen_in_column(Z, j)]) for j in range(n)]
    return [sum(heaviside(means[j] - means[k]) for k in range(n)) / n for j in range(n)]


def pair_set(Z):
    """Algorithm 4."""
    (m, n), p, q = Z.shape, np.isfinite(Z).mean(), q_marg(Z)
    J = [j for j in range(n) if len(seen_in_column(Z, j)) >= m * p / 2]
    pairs = []
    for i in range(m):
        columns = sorted((j for j in seen_in_row(Z, i) if j in J), key=lambda j: q[j])
        if len(columns) < len(J) * p / 2:
            continue
        k = 0
        while k + 1 < len(columns):
            if q[columns[k + 1]] - q[columns[k]] <= 1 / math.sqrt(len(columns)):
                pairs.append((i, columns[k], columns[k + 1]))
                k += 2
            else:
                k += 1
    return pairs


def phi_hat(Z, pairs, t, without=None):
    cosines = [np.cos(t * (Z[i, a] - Z[i, b])) for i, a, b in pairs if i != without]
    return np.sqrt(np.abs(sum(cosines) / len(cosines)))


def bandwidth(count, beta, gamma):
    return (4 * gamma) ** (1 / beta) * math.log(count) ** (-1 / beta)


def cubic(t):
    return (1 - t**2) ** 3


def density(values, z, h, phi, ridge=0.0, kernel=cubic):
    """The mean of L((z - value) / h) / h, with L's integral over [-1, 1] by the midpoint rule."""
    t = (np.arange(400) + 0.5) / 400
    weights = kernel(t) / (phi(t / h) + ridge) / (400 * math.pi)
    total = np.zeros(len(z))
    for value in values:
        total += np.cos(np.outer((z - value) / h, t)) @ weights
    return total / (h * len(values))


def integrated(z, pdf):
    return np.append(0, np.cumsum(np.diff(z) * (pdf[1:] + pdf[:-1]) / 2))
