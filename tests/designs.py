"""Tables with the gaps and the noise of real studies, each with its truth."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from birctl.core.stats.rowwise import mid_ranks
from tests.support import rms


class Study(NamedTuple):
    given: np.ndarray
    values: np.ndarray  # what every cell would have measured
    level: np.ndarray  # of each column

    @property
    def gaps(self):
        return np.isnan(self.given)

    def gap_error(self, filled):
        return rms(((filled - self.values) / self.values.std(axis=1, keepdims=True))[self.gaps])

    def covered(self, result):
        return (result.lower <= self.values) & (self.values <= result.upper)

    def agreement(self, scores):
        return np.corrcoef(mid_ranks(scores), mid_ranks(self.level))[0, 1]

    def in_units(self, factors):
        factors = np.reshape(factors, (-1, 1))
        return Study(self.given * factors, self.values * factors, self.level)


def study(values, seen, level):
    kept = seen.any(axis=0)
    return Study(np.where(seen, values, np.nan)[:, kept], values[:, kept], level[kept])


def planned(kind, seed=0, rows=24, cols=160):
    """Each row is as hard as suits the columns that it sees."""
    rng = np.random.default_rng(seed)
    level = np.sort(rng.random(cols))
    era = np.argsort(np.argsort(level + rng.normal(0, 0.06, cols))) / cols
    row = np.linspace(0, 1, rows, endpoint=False)[:, None]
    if kind == "band":
        centre = row
        seen = np.abs(era - centre) < 0.16
    else:
        groups = {"forms": 2, "tracks": 3, "blocks": 4}[kind]
        group, centre = np.floor(era * groups), (np.floor(row * groups) + 0.5) / groups
        seen = group == np.floor(row * groups)
        if kind == "forms":
            seen[0], centre[0] = True, 0.5
        elif kind == "tracks":
            seen |= rng.random(seen.shape) < 0.03
        else:
            seen |= (group == np.floor(row * groups) + 1) & (rng.random(cols) < 0.3)
    values = 50 + 45 * np.tanh(rng.uniform(1.5, 2.5, (rows, 1)) * (level - centre))
    return study(values + rng.normal(0, 2, values.shape), seen, level)


def below_limit(seed=0, blur=0.0, lost=0.0, rows=10, cols=500, second=0.0):
    """Log abundances, of which each row loses about its lowest third, and `lost` at random."""
    rng = np.random.default_rng(seed)
    level = rng.normal(size=cols)
    values = 20 + 2 * level + rng.normal(0, 0.3, (rows, 1)) + rng.normal(0, 0.5, (rows, cols))
    values += second * np.outer(np.linspace(-1, 1, rows), rng.normal(size=cols))
    sensed = values + blur * rng.normal(size=values.shape)
    seen = (sensed > np.linspace(18.7, 19.5, rows)[:, None]) & (rng.random(values.shape) >= lost)
    return study(values, seen, level)


def at_random(values, share, level, seed=0):
    return study(values, np.random.default_rng([seed, 1]).random(values.shape) < share, level)


def intensities(seed=0, rows=6, cols=400):
    rng = np.random.default_rng(seed)
    level = rng.normal(size=cols)
    logs = 10 + 2 * level + rng.normal(0, 0.3, (rows, 1)) + rng.normal(0, 0.25, (rows, cols))
    return at_random(np.exp(logs), 0.75, level, seed)


def percentages(seed=0, rows=15, cols=120):
    rng = np.random.default_rng(seed)
    level = rng.normal(size=cols)
    logits = 1.5 * level + rng.normal(0, 1, (rows, 1)) + rng.normal(0, 0.3, (rows, cols))
    return at_random(100 / (1 + np.exp(-logits)), 0.6, level, seed)


def widening_noise(seed=0, rows=8, cols=500):
    rng = np.random.default_rng(seed)
    level = rng.uniform(-1, 1, cols)
    values = 3 * level + rng.normal(0, 0.4, (rows, 1))
    return at_random(values + rng.normal(size=values.shape) * (0.6 + 0.5 * level), 0.6, level, seed)


def answers(seed=0, rows=15, cols=300):
    rng = np.random.default_rng(seed)
    level = rng.normal(size=cols)
    ease = rng.uniform(0.5, 1.2, (rows, 1)) * level + rng.normal(size=(rows, 1))
    return at_random(1.0 * (ease > rng.normal(size=ease.shape)), 0.9, level, seed)


def reluctant_raters(seed=0, rows=20, cols=250):
    rng = np.random.default_rng(seed)
    level = rng.normal(size=cols)
    felt = level + rng.normal(size=(rows, cols)) - rng.uniform(0, 2, (rows, 1))
    return at_random(np.where(felt > 0, np.ceil(3 * felt), 0), 0.45, level, seed)


def network(seed=0, length=24, rows=8, cols=500):
    """Hourly sensors, each with slow errors of its own and two outages of this `length`."""
    rng = np.random.default_rng(seed)
    slow = lfilter([0.24], [1, -0.97], rng.normal(size=(rows + 1, cols + 200)))[:, 200:]
    level = slow[0] + np.sin(np.arange(cols) * np.pi / 12)
    values = 40 + 4 * level + 2 * slow[1:] + 0.3 * rng.normal(size=(rows, cols))
    since = np.arange(cols) - rng.integers(0, cols - length, (rows, 2, 1))
    return study(values, ~((since >= 0) & (since < length)).any(axis=1), level)
