"""Many tests fit the very same table, to ask it different things. They share that fit.

A test that patches anything, or is marked `own_fits`, gets fresh ones.
"""

import hashlib
import inspect
import pickle
from unittest.mock import patch

import pytest

from birctl.core.joint import fitted
from birctl.core.prepare.margins import SAMPLE_CELLS
from birctl.matrix.stores import MemoryStore

FRESH_FIT, FRESH_VALIDATION = fitted.fit_joint, fitted.validate
MOST_KEPT = 100
FITS, FILLS = {}, {}


def digest(given):
    """Of all that the fit is given, and of how the table is cut and worked on."""
    matrix, settings = given.prepared.matrix, given.settings.recorded()
    cells = [(x.left, x.rows, x.cols, x.values, x.marks) for x in matrix.map(lambda block: block)]
    stated = given.law, given.bounds, given.lifted, given.directions, given.groups, given.rules
    whole = (
        cells,
        stated,
        settings,
        matrix.row_labels,
        matrix.shape,
        matrix.threads,
        matrix.most_cells,
    )
    return hashlib.sha256(pickle.dumps(whole)).digest()


def kept(cache, key, make):
    if key not in cache:
        cache[key] = make()
        if len(cache) > MOST_KEPT:
            del cache[next(iter(cache))]
    return cache[key]


def fit_joint(given, progress):
    prepared = given.prepared
    if not isinstance(prepared.matrix.store, MemoryStore) or prepared.margins.cells > SAMPLE_CELLS:
        return FRESH_FIT(given, progress)
    return kept(FITS, digest(given), lambda: FRESH_FIT(given, progress))


def validate(fit, kinds, progress, timeline):
    def make():
        # Holding the fit keeps its id from being used again.
        return fit, FRESH_VALIDATION(fit, kinds, progress, timeline)

    return (make() if timeline else kept(FILLS, (id(fit), kinds), make))[1]


@pytest.fixture(autouse=True)
def shared_fits(request):
    own = inspect.signature(request.function or (lambda: None)).parameters
    if "monkeypatch" in own or request.node.get_closest_marker("own_fits"):
        yield
    else:
        with patch.multiple(fitted, fit_joint=fit_joint, validate=validate):
            yield
