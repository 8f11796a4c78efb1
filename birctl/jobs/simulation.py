"""A simulated draw as records: the matrix, and its truth."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np

from birctl.base.arrays import Array, Labels, position_labels
from birctl.core.laws import NoiseLaw
from birctl.core.simulation import Draw
from birctl.io.records import COLS, ROWS, MatrixRecord, Record, make_meta


def matrix_record(draw: Draw) -> MatrixRecord:
    meta = make_meta("simulation", asdict(draw.design))
    return MatrixRecord(*_labels(draw), fields=("Z",), tiles=draw, meta=meta)


def true_arrays(draw: Draw) -> dict[str, Array]:
    z, cdf = draw.true_cdfs()
    t, phi = NoiseLaw(draw.family, np.array([draw.sigma])).reported()
    return {
        "A": draw.curves(draw.theta),
        "theta": draw.theta,
        "z": z,
        "cdf": cdf,
        "t": t,
        "phi": phi,
    }


def truth_record(draw: Draw) -> Record:
    labels = dict(zip(("row_labels", "col_labels"), _labels(draw), strict=True))
    axes: dict[str, tuple[str, ...]] = {"A": (ROWS, COLS), "theta": (COLS,), "phi": ("t",)}
    axes |= dict.fromkeys(["z", "cdf"], (ROWS, "point"))
    meta = make_meta("truth", asdict(draw.design))
    return Record({**true_arrays(draw), **labels}, None, meta, axes)


def _labels(draw: Draw) -> tuple[Labels, Labels]:
    return position_labels(draw.design.rows), position_labels(draw.design.cols)
