"""A joint model as flat arrays, the form in which a file holds it.

The names are part of the file format. Those that start with `row_` have one entry per row.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from birctl.base.arrays import Array
from birctl.core.impute.calibration import Calibration
from birctl.core.impute.corrections import CORRECTIONS, MONOTONE, Blend, Corrections
from birctl.core.impute.neighbours import NeighbourCorrection
from birctl.core.impute.validation import Validated
from birctl.core.impute.warp import Warp
from birctl.core.joint.axis import Axis
from birctl.core.joint.curves import Curves
from birctl.core.joint.gaps import Patterns
from birctl.core.joint.model import MonotoneModel
from birctl.core.joint.observation import Undetected
from birctl.core.joint_method.estimator import JointModel
from birctl.core.laws import NoiseLaw, Tabulated
from birctl.core.prepare.scaling import Scaling
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.censoring import Limit
from birctl.core.stats.factor_analysis import Factors

Arrays = Mapping[str, Array]

# What makes a row that the model does not know inert, and its results NaN.
UNKNOWN_ROW = {
    "row_location": np.nan,
    "row_scale": 0.0,
    "row_sigma": np.nan,
    "row_min": np.nan,
    "row_max": np.nan,
    "row_lower": -np.inf,
    "row_upper": np.inf,
    "row_limit_side": 0.0,
    "row_gap_patterns": 0.0,
}
_LIMIT_NAMES = [f"row_limit_{name}" for name in Limit._fields]


def model_arrays(model: JointModel) -> dict[str, Array]:
    monotone, curves = model.monotone, model.monotone.curves
    t, phi = model.law.reported()
    arrays = {
        "row_location": monotone.scaling.location,
        "row_scale": monotone.scaling.scale,
        "row_lower": monotone.bounds.lower,
        "row_upper": monotone.bounds.upper,
        "row_min": model.seen.lower,
        "row_max": model.seen.upper,
        "knots": curves.axis.knots,
        "mass": monotone.mass,
        "columns": np.array(monotone.columns),
        "row_heights": curves.heights,
        "row_variances": curves.variances,
        "row_covariances": curves.covariances,
        "row_noise": curves.noise,
        "tail": np.array(curves.dof),
        "row_sigma": model.law.sigma,
        "sigma_t": t * model.law.typical_sigma,
        "phi": phi,
        "corrections_tried": np.array(model.validated.tried),
        **_calibration_arrays("monotone", model.validated.monotone),
    }
    if monotone.support is not None:
        arrays["row_support"] = monotone.support
    if curves.undetected and monotone.patterns:
        arrays |= dict(zip(_LIMIT_NAMES, curves.undetected.limit, strict=True))
        arrays["row_gap_patterns"] = monotone.patterns.gaps
        arrays["gap_shares"] = monotone.patterns.shares
    if blend := model.validated.blend:
        corrections = blend.corrections
        arrays |= {
            "blend": np.array(list(blend.weights.values())),
            "row_warp_values": corrections.warp.values,
            "row_warp_scores": corrections.warp.scores,
            "row_factor_weights": corrections.factors.weights,
            "row_factor_doubt": corrections.factors.variances,
            "row_factor_noise": corrections.factors.noise,
            **_calibration_arrays("blend", blend.calibration),
        }
        # The keys of the neighbours are there even if they have no weight.
        noise = corrections.factors.noise
        arrays |= NeighbourCorrection(np.empty((len(noise), 0)), np.empty(0), noise).arrays()
        for correction in corrections.fitted.values():
            arrays |= correction.arrays()
    return arrays


def model_from(stored: Arrays, rows: Array, given: int) -> JointModel:
    """The model with its rows in the order `rows`, where -1 is a row that it does not know.

    Only the first `given` rows are in the new table, so the gaps of the rest are no evidence.
    Raises KeyError or ValueError if the arrays are not a whole model.
    """
    _check_shapes(stored)
    arrays = {
        name: array[rows].astype(float) if name.startswith("row_") else array
        for name, array in stored.items()
    }
    for name, value in UNKNOWN_ROW.items():
        if name in arrays:
            arrays[name][rows < 0] = value
    undetected = patterns = None
    if "row_limit_level" in arrays:
        undetected = Undetected(Limit(*(arrays[name] for name in _LIMIT_NAMES)))
        patterns = Patterns(arrays["row_gap_patterns"], arrays["gap_shares"])
    knots, mass = arrays["knots"], arrays["mass"]
    curves = Curves(
        Axis(knots, len(mass) // (len(knots) - 1)),
        heights=arrays["row_heights"],
        variances=arrays["row_variances"],
        covariances=arrays["row_covariances"],
        noise=arrays["row_noise"],
        dof=float(arrays["tail"]),
        undetected=undetected,
    )
    if undetected and patterns:
        present = np.arange(len(rows)) < given
        limit = undetected.limit._replace(side=undetected.limit.side * present)
        undetected = Undetected(limit, curves.unseen)
        curves = replace(curves, undetected=undetected)
        patterns = patterns._replace(gaps=patterns.gaps * present[:, None])
    scaling = Scaling(arrays["row_location"], arrays["row_scale"])
    bounds = Bounds(arrays["row_lower"], arrays["row_upper"])
    law = NoiseLaw(Tabulated(arrays["sigma_t"], arrays["phi"]), arrays["row_sigma"])
    return JointModel(
        MonotoneModel(
            scaling,
            curves,
            mass,
            int(arrays["columns"]),
            bounds,
            arrays.get("row_support"),
            patterns,
        ),
        law,
        Validated(
            _calibration("monotone", arrays),
            _blend(arrays, undetected),
            bool(arrays["corrections_tried"]),
        ),
        Bounds(arrays["row_min"], arrays["row_max"]),
    )


def _check_shapes(stored: Arrays) -> None:
    rows, size = stored["row_heights"].shape
    expected = {
        "knots": (size,),
        "row_variances": (rows, size),
        "row_covariances": (rows, size - 1),
        "phi": stored["sigma_t"].shape,
    }
    for name, array in stored.items():
        short = name.startswith("row_") and array.shape[:1] != (rows,)
        if short or array.shape != expected.get(name, array.shape):
            raise ValueError(f"{name} has the wrong shape")
    if size < 2 or not len(stored["mass"]) or len(stored["mass"]) % (size - 1):
        raise ValueError("mass does not match knots")


def _blend(arrays: Arrays, undetected: Undetected | None) -> Blend | None:
    if "blend" not in arrays:
        return None
    names = [MONOTONE, *CORRECTIONS][: len(arrays["blend"])]
    corrections = Corrections(
        Warp(arrays["row_warp_values"], arrays["row_warp_scores"]),
        Factors(*(arrays[f"row_factor_{name}"] for name in ("weights", "doubt", "noise"))),
        {name: CORRECTIONS[name].from_arrays(arrays) for name in names[1:]},
        undetected.limit if undetected else None,
    )
    weights = dict(zip(names, arrays["blend"].tolist(), strict=True))
    return Blend(corrections, weights, _calibration("blend", arrays))


def _calibration_names(of: str) -> tuple[str, ...]:
    return f"row_{of}_stretch", f"{of}_levels", f"{of}_level_stretch", f"{of}_scores"


def _calibration_arrays(of: str, found: Calibration) -> dict[str, Array]:
    parts = found.row_factors, found.levels, found.level_factors, found.scores
    return dict(zip(_calibration_names(of), parts, strict=True))


def _calibration(of: str, arrays: Arrays) -> Calibration:
    return Calibration(*(arrays[name] for name in _calibration_names(of)))
