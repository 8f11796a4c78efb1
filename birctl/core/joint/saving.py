"""A joint model of the newest format version as flat arrays, the form in which a file holds it.

The names are part of the file format. Those that start with `row_` have one entry per row, and
those that start with `pair_` one for each pair of rows.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from birctl.base.arrays import Array
from birctl.core.joint.estimator import JointModel
from birctl.core.laws import NoiseLaw, Tabulated
from birctl.core.model.axis import Axis
from birctl.core.model.copies import Copies
from birctl.core.model.curves import Curves
from birctl.core.model.likelihoods.exact import MeasuredExactly
from birctl.core.model.likelihoods.measured import Measured
from birctl.core.model.likelihoods.own_limits import OwnLimits
from birctl.core.model.likelihoods.piled import Piled
from birctl.core.model.likelihoods.planned import Planned
from birctl.core.model.likelihoods.protocol import Likelihood
from birctl.core.model.likelihoods.undetected import Undetected
from birctl.core.model.model import Model
from birctl.core.model.noise import Noise
from birctl.core.model.posterior import Posterior
from birctl.core.predict.calibration import Calibration
from birctl.core.predict.corrections import MONOTONE, NAMES, Blend, kinds_for
from birctl.core.predict.covarying import Covarying
from birctl.core.predict.gaps import Patterns
from birctl.core.predict.plain import Plain
from birctl.core.predict.standings import AverageRanker
from birctl.core.predict.validation import Validated
from birctl.core.prepare.scaling import Scaling
from birctl.core.prepare.transforms import Transform
from birctl.core.prepare.units import Units
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.noise_densities import density_of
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
    "row_group": -1.0,
    "row_floored": 0.0,
    "row_capped": 0.0,
    "row_gap_patterns": 0.0,
}
TRANSFORM_NAMES = [f"row_transform_{name}" for name in Transform._fields]
# Every likelihood that a saved model can have.
LIKELIHOODS: tuple[type[Likelihood], ...] = (
    Measured,
    MeasuredExactly,
    Undetected,
    Piled,
    Planned,
    OwnLimits,
)


def model_arrays(model: JointModel) -> dict[str, Array]:
    """All that a saved model holds."""
    assert isinstance(model.ranker, AverageRanker)
    (t, phi), validated = model.law.reported(), model.validated
    arrays = _posterior_arrays(model.posterior) | {
        "row_min": model.seen.lower,
        "row_max": model.seen.upper,
        "row_sigma": model.law.sigma,
        "sigma_t": t * model.law.typical_sigma,
        "phi": phi,
        "density_blur": np.array(model.blur),
        "plan_power": np.array(model.ranker.plan_power),
        "in_one_unit": np.array(model.ranker.in_one_unit),
        "corrections_tried": np.array(validated.tried),
        **_calibration_arrays("monotone", validated.monotone),
    }
    if patterns := validated.patterns:
        arrays |= {"row_gap_patterns": patterns.gaps, "gap_shares": patterns.shares}
        arrays["strays"] = np.array(patterns.strays)
    for part in validated.plain, validated.covarying:
        arrays |= part.arrays() if part else {}
    if blend := validated.blend:
        arrays["blend"] = np.array([blend.weights.get(name, 0.0) for name in NAMES])
        arrays |= _calibration_arrays("blend", blend.calibration)
        for correction in blend.corrections:
            arrays |= correction.arrays()
    return arrays


def in_row_order(stored: Arrays, rows: Array) -> dict[str, Array]:
    """The arrays with their rows in the order `rows`, where -1 is a row that they do not know."""
    arrays = {
        name: array[rows].astype(float) if name.startswith("row_") else array
        for name, array in stored.items()
    }
    for name in UNKNOWN_ROW.keys() & arrays.keys():
        arrays[name][rows < 0] = UNKNOWN_ROW[name]
    for name in (name for name in stored if name.startswith("pair_")):
        both_known = (rows >= 0) & (rows >= 0)[:, None]
        arrays[name] = np.where(both_known, stored[name][np.ix_(rows, rows)], np.eye(len(rows)))
    return arrays


def joint_model(arrays: Arrays, given: Array, scale: Scale | None) -> JointModel:
    """The inverse of `model_arrays`. Raises KeyError if an array is absent.

    Only the `given` rows are in the new table, so the gaps of the rest are no evidence.
    """
    noise = Noise(
        density_of(int(arrays["density"][0]), float(arrays["density"][1])),
        arrays["row_noise"],
        arrays.get("row_noise_shape"),
        arrays.get("row_stated_noise"),
        float(arrays["noise_mean"]),
    )
    tried, patterns = bool(arrays["corrections_tried"]), stored_patterns(arrays, given)
    beside = Plain.from_arrays(arrays), Covarying.from_arrays(arrays)
    return JointModel(
        stored_posterior(arrays, noise, given),
        stored_law(arrays),
        Validated(_calibration("monotone", arrays), _blend(arrays), tried, patterns, *beside),
        AverageRanker(float(arrays["plan_power"]), bool(arrays["in_one_unit"])),
        Bounds(arrays["row_min"], arrays["row_max"]),
        float(arrays["density_blur"]) if "density_blur" in arrays else None,
        scale,
        describes_means=scale not in ("log", "logit"),
    )


def stored_law(arrays: Arrays) -> NoiseLaw:
    """The noise as `estimate-noise` reports it."""
    return NoiseLaw(Tabulated(arrays["sigma_t"], arrays["phi"]), arrays["row_sigma"])


def stored_patterns(arrays: Arrays, given: Array) -> Patterns | None:
    """The gaps of irregular columns in the `given` rows, under a detection limit."""
    if "row_limit_level" not in arrays:
        return None
    gaps = arrays["row_gap_patterns"] * given[:, None]
    return Patterns(gaps, arrays["gap_shares"], float(arrays["strays"]))


def stored_posterior(arrays: Arrays, noise: Noise, given: Array) -> Posterior:
    """With this `noise`, whose formulas depend on the version of the format."""
    knots, mass = arrays["knots"], arrays["mass"]
    parts = (arrays[f"row_{name}"] for name in ("heights", "variances", "covariances"))
    curves = Curves(Axis(knots, len(mass) // (len(knots) - 1)), *parts)
    likelihoods = [
        each.in_rows(given, curves, noise) if isinstance(each, Undetected) else each
        for kind in LIKELIHOODS
        for each in kind.from_arrays(arrays)
    ]
    units = Units(
        Transform(*(arrays[name] for name in TRANSFORM_NAMES)),
        Scaling(arrays["row_location"], arrays["row_scale"]),
        Bounds(arrays["row_lower"], arrays["row_upper"]),
        arrays["row_floored"] > 0,
        arrays["row_capped"] > 0,
        arrays["row_knee"],
        arrays["row_least"],
    )
    return Posterior(
        units,
        Model(curves, noise, tuple(likelihoods), _copies(arrays)),
        mass,
        int(arrays["columns"]),
        arrays["row_cells"],
        arrays["row_extrapolation"],
        bool(arrays["planned"]),
        arrays["row_own_noise"],
        Bounds(arrays["row_min"], arrays["row_max"]),
    )


def _posterior_arrays(posterior: Posterior) -> dict[str, Array]:
    units, curves, noise = posterior.units, posterior.model.curves, posterior.model.noise
    arrays = dict(zip(TRANSFORM_NAMES, units.transform, strict=True)) | {
        "row_location": units.scaling.location,
        "row_scale": units.scaling.scale,
        "row_lower": units.bounds.lower,
        "row_upper": units.bounds.upper,
        "row_floored": units.floored,
        "row_capped": units.capped,
        "row_knee": units.knee,
        "row_least": units.least,
        "knots": curves.axis.knots,
        "row_heights": curves.heights,
        "row_variances": curves.variances,
        "row_covariances": curves.covariances,
        "row_noise": noise.variances,
        "density": np.array(noise.density.shape),
        "noise_mean": np.array(noise.mean),
        "row_own_noise": posterior.own_variances,
        "mass": posterior.mass,
        "columns": np.array(posterior.columns),
        "row_cells": posterior.cells,
        "row_extrapolation": posterior.extrapolation,
        "planned": np.array(posterior.planned),
    }
    if noise.factors is not None:
        arrays["row_noise_shape"] = noise.factors
    if noise.stated is not None:
        arrays["row_stated_noise"] = noise.stated
    if copies := posterior.model.copies:
        arrays |= {"row_group": copies.groups, "row_say": copies.say}
    for likelihood in posterior.model.likelihoods:
        for name, array in likelihood.arrays().items():
            arrays[name] = np.hstack([arrays[name], array]) if name in arrays else array
    return arrays


def _copies(arrays: Arrays) -> Copies | None:
    """The rows may be in another order than when they were saved, so groups are numbered anew."""
    if "row_group" not in arrays:
        return None
    rows = np.arange(len(arrays["row_group"]))
    keys = np.where(arrays["row_group"] < 0, -1 - rows, arrays["row_group"])
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return Copies(first[which], arrays["row_say"])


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
