"""A joint model as flat arrays, the form in which a file holds it.

The names are part of the file format. Those that start with `row_` have one entry per row.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from birctl.base.arrays import Array
from birctl.core.joint.estimator import JointModel
from birctl.core.laws import NoiseLaw, Tabulated
from birctl.core.model.axis import Axis
from birctl.core.model.curves import Curves
from birctl.core.model.gaps import Patterns
from birctl.core.model.model import MonotoneModel
from birctl.core.model.observation import Piled, Undetected
from birctl.core.model.stretch_prior import StretchPrior
from birctl.core.predict.calibration import Calibration
from birctl.core.predict.corrections import MONOTONE, NAMES, Blend, kinds_for
from birctl.core.predict.validation import Validated
from birctl.core.prepare.scaling import Scaling
from birctl.core.prepare.transforms import Transform
from birctl.core.prepare.units import Units
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.censoring import Limit
from birctl.settings import Scale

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
    "row_pile_sides": 0.0,
    "row_transform_kind": 0.0,
    "row_knee": 0.0,
    "row_floored": 0.0,
    "row_gap_patterns": 0.0,
}
_TRANSFORM_NAMES = [f"row_transform_{name}" for name in Transform._fields]
_PILE_NAMES = "row_pile_levels", "row_pile_sides", "row_pile_values"
_LIMIT_NAMES = [f"row_limit_{name}" for name in Limit._fields]


def model_arrays(model: JointModel) -> dict[str, Array]:
    monotone, curves = model.monotone, model.monotone.curves
    t, phi = model.law.reported()
    arrays = {
        "row_location": monotone.scaling.location,
        "row_scale": monotone.scaling.scale,
        "row_lower": monotone.units.bounds.lower,
        "row_upper": monotone.units.bounds.upper,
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
    arrays |= dict(zip(_TRANSFORM_NAMES, monotone.units.transform, strict=True))
    arrays |= {"row_knee": monotone.units.knee, "row_extrapolation": monotone.extrapolation}
    arrays["row_floored"] = monotone.units.floored
    arrays["planned"] = np.array(monotone.planned)
    if model.blur is not None:
        arrays["density_blur"] = np.array(model.blur)
    arrays["row_cells"] = monotone.cells
    if curves.noise_shape is not None:
        arrays["row_noise_shape"] = curves.noise_shape
    if prior := curves.stretch_prior:
        arrays |= {"row_centre": prior.centres, "centre_sd": np.array(prior.sd)}
    if curves.piles:
        piles = [[pile.limit.level, pile.limit.side, pile.value] for pile in curves.piles]
        arrays |= dict(zip(_PILE_NAMES, np.transpose(piles, (1, 2, 0)), strict=True))
    if curves.undetected and monotone.patterns:
        arrays |= dict(zip(_LIMIT_NAMES, curves.undetected.limit, strict=True))
        arrays["row_gap_patterns"] = monotone.patterns.gaps
        arrays["gap_shares"] = monotone.patterns.shares
    if blend := model.validated.blend:
        arrays["blend"] = np.array([blend.weights.get(name, 0.0) for name in NAMES])
        arrays |= _calibration_arrays("blend", blend.calibration)
        for correction in blend.corrections:
            arrays |= correction.arrays()
    return arrays


def model_from(stored: Arrays, rows: Array, given: int, scale: Scale | None) -> JointModel:
    """The model with its rows in the order `rows`, where -1 is a row that it does not know.

    Only the first `given` rows are in the new table, so the gaps of the rest are no evidence.
    Raises KeyError if an array is absent.
    """
    stored = {**_since_version_one(stored), **stored}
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
        piles=_piles(arrays),
        noise_shape=arrays.get("row_noise_shape"),
        stretch_prior=_stretch_prior(arrays),
    )
    if undetected and patterns:
        present = np.arange(len(rows)) < given
        limit = undetected.limit._replace(side=undetected.limit.side * present)
        undetected = Undetected(limit, curves.unseen)
        curves = replace(curves, undetected=undetected)
        patterns = patterns._replace(gaps=patterns.gaps * present[:, None])
    scaling = Scaling(arrays["row_location"], arrays["row_scale"])
    bounds = Bounds(arrays["row_lower"], arrays["row_upper"])
    transform = Transform(*(arrays[name] for name in _TRANSFORM_NAMES))
    least = np.nan_to_num(arrays["row_min"] / 2, nan=np.nanmin(arrays["row_min"]) / 2)
    units = Units(transform, scaling, bounds, arrays["row_floored"] > 0, arrays["row_knee"], least)
    law = NoiseLaw(Tabulated(arrays["sigma_t"], arrays["phi"]), arrays["row_sigma"])
    return JointModel(
        MonotoneModel(
            units,
            curves,
            mass,
            int(arrays["columns"]),
            arrays["row_cells"],
            arrays["row_extrapolation"],
            bool(arrays["planned"]),
            patterns,
        ),
        law,
        Validated(
            _calibration("monotone", arrays),
            _blend(arrays),
            bool(arrays["corrections_tried"]),
        ),
        Bounds(arrays["row_min"], arrays["row_max"]),
        float(arrays["density_blur"]) if "density_blur" in arrays else None,
        scale,
    )


def _since_version_one(stored: Arrays) -> dict[str, Array]:
    """The arrays that version 2 added, with the values that change nothing."""
    shape = stored["row_heights"].shape
    return {
        **dict.fromkeys([*_TRANSFORM_NAMES, "row_knee", "row_floored"], np.zeros(shape[0])),
        "planned": np.array(False),
        "row_extrapolation": np.zeros(shape),
        "row_cells": np.full(shape[0], stored["columns"]),
    }


def _stretch_prior(arrays: Arrays) -> StretchPrior | None:
    if "row_centre" not in arrays:
        return None
    return StretchPrior(arrays["row_centre"], float(arrays["centre_sd"]))


def _piles(arrays: Arrays) -> tuple[Piled, ...]:
    if _PILE_NAMES[0] not in arrays:
        return ()
    parts = zip(*(arrays[name].T for name in _PILE_NAMES), strict=True)
    return tuple(
        Piled(Limit(level, side, 0 * side, 0 * side), value) for level, side, value in parts
    )


def _blend(arrays: Arrays) -> Blend | None:
    if "blend" not in arrays:
        return None
    weights = dict(zip(NAMES, arrays["blend"].tolist(), strict=False))
    kinds = kinds_for(weights)
    names = {MONOTONE, *(name for kind in kinds for name in kind.names)}
    weights = {name: weight for name, weight in weights.items() if name in names}
    corrections = [kind.from_arrays(arrays) for kind in kinds]
    return Blend(corrections, weights, _calibration("blend", arrays))


def _calibration_names(of: str) -> tuple[str, ...]:
    return f"row_{of}_stretch", f"{of}_levels", f"{of}_level_stretch", f"{of}_scores"


def _calibration_arrays(of: str, found: Calibration) -> dict[str, Array]:
    parts = found.row_factors, found.levels, found.level_factors, found.scores
    return dict(zip(_calibration_names(of), parts, strict=True))


def _calibration(of: str, arrays: Arrays) -> Calibration:
    return Calibration(*(arrays[name] for name in _calibration_names(of)))
