"""Open a saved model of any format version."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from birctl.base.arrays import Array, Meta
from birctl.core.joint.estimator import JointModel
from birctl.core.joint.saving import TRANSFORM_NAMES, in_row_order, joint_model, stored_posterior
from birctl.core.legacy.gap_laws import OldPatterns
from birctl.core.legacy.measured import with_old_weights
from birctl.core.legacy.noise import OldNoise, OldStudent
from birctl.core.legacy.standings import PositionRanker


def model_from(stored: Mapping[str, Array], rows: Array, given: int, meta: Meta) -> JointModel:
    """The model with its rows in the order `rows`, whose first `given` the new table has."""
    model = _with_formulas_of_its_version(stored, rows, given, meta)
    if meta.get("format_version", 1) < 4:
        return replace(model, posterior=with_old_weights(model.posterior))
    return model


def _with_formulas_of_its_version(
    stored: Mapping[str, Array], rows: Array, given: int, meta: Meta
) -> JointModel:
    settings, present = meta.get("settings", {}), np.arange(len(rows)) < given
    if meta.get("format_version", 1) >= 3:
        return joint_model(in_row_order(stored, rows), present, settings.get("scale"))
    shape = stored["row_heights"].shape
    added = {
        **dict.fromkeys(
            [*TRANSFORM_NAMES, "row_knee", "row_floored", "row_capped"], np.zeros(shape[0])
        ),
        "row_own_noise": np.zeros(shape[0]),
        "strays": np.array(0.0),
        "plan_power": np.array(1.0),
        "in_one_unit": np.array(False),
        "noise_mean": np.array(0.0),
        "density": np.array([1, stored["tail"]] if np.isfinite(stored["tail"]) else [0, 0]),
        "planned": np.array(False),
        "row_extrapolation": np.zeros(shape),
        "row_cells": np.full(shape[0], stored["columns"]),
        "corrections_tried": np.array(not settings.get("monotone")),
        "row_least": np.nan_to_num(stored["row_min"], nan=np.nanmin(stored["row_min"])) / 2,
    }
    arrays = in_row_order({**added, **stored}, rows)
    model = joint_model(arrays, present, settings.get("scale"))
    noise = model.posterior.model.noise
    density = noise.density if noise.density.is_gaussian else OldStudent(float(arrays["tail"]))
    noise = OldNoise(density, noise.variances, noise.factors)
    found = model.validated.patterns
    patterns = found and OldPatterns(found.gaps, found.shares, found.strays)
    return replace(
        model,
        posterior=replace(stored_posterior(arrays, noise, present), seen=None),
        validated=model.validated._replace(patterns=patterns),
        describes_means=False,
        ranker=PositionRanker(model.seen),
    )
