"""Open a saved model of any format version."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from birctl.base.arrays import Array, Meta
from birctl.core.joint.saving import JointModel, schema
from birctl.core.joint.schema import Arrays, Field, Reading, checksums
from birctl.core.model.likelihoods.undetected import Undetected


def model_from(stored: Arrays, rows: Array, given: int, meta: Meta) -> JointModel:
    """The model with its rows in the order `rows`, whose first `given` the new table has.

    Raises KeyError if an array is absent, and ValueError if one is damaged.
    """
    height, size = Field("row_heights", "AB").read(Reading(stored, rows, {})).shape
    reading = Reading(stored, rows, {"m": height, "K": size, "k": size - 1, "D": 2})
    if meta.get("format_version", 1) < 4:
        from birctl.core.legacy.reading import old_model

        model = old_model(reading, given, meta)
    else:
        model = schema.read(reading)
    posterior, parts = model.posterior, model.posterior.model
    if len(posterior.mass) != len(parts.curves.axis.widths):
        raise ValueError("mass does not match knots")
    if (stored["row_lower"] > stored["row_upper"]).any():
        raise ValueError("row_lower lies above row_upper")
    for name, expected in meta.get("checksums", {}).items():
        if checksums({name: stored[name]})[name] != expected:
            raise ValueError(f"{name} has changed since it was saved")
    # A row that the new table lacks has no gaps, and so is no evidence of a low item.
    is_given = np.arange(len(rows)) < given
    likelihoods = tuple(
        each.in_rows(is_given, parts.curves, parts.noise) if isinstance(each, Undetected) else each
        for each in parts.likelihoods
    )
    posterior = replace(posterior, model=replace(parts, likelihoods=likelihoods))
    return replace(model, posterior=posterior, scale=meta.get("settings", {}).get("scale"))
