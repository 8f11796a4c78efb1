"""Read a saved model of format version 1, 2 or 3."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from birctl.base.arrays import Array, Meta
from birctl.core.joint import saving
from birctl.core.joint.saving import JointModel, number
from birctl.core.joint.schema import Arrays, Field, Part, Reading
from birctl.core.legacy.corrections import (
    MONOTONE,
    NAMES,
    Blend,
    Correction,
    OldCensored,
    OldResidual,
    OldWarped,
    WarpedFactors,
)
from birctl.core.legacy.covarying import Covarying
from birctl.core.legacy.cut_gaussians import OldPatterns
from birctl.core.legacy.fills import OldFills
from birctl.core.legacy.gap_patterns import Patterns
from birctl.core.legacy.measured import OldMeasured
from birctl.core.legacy.noise import OldNoise, OldStudent
from birctl.core.legacy.plain import Plain
from birctl.core.legacy.positions import PositionRanker
from birctl.core.legacy.smoothing import FirstSmoothing
from birctl.core.legacy.standings import AverageRanker
from birctl.core.legacy.warp import Warp
from birctl.core.model.likelihoods.exact import MeasuredExactly
from birctl.core.model.likelihoods.own_limits import OwnLimits
from birctl.core.model.likelihoods.piled import Piled
from birctl.core.model.likelihoods.protocol import Likelihood
from birctl.core.model.likelihoods.shared import SharedErrors
from birctl.core.model.likelihoods.undetected import Undetected
from birctl.core.model.model import Model
from birctl.core.model.posterior import Posterior
from birctl.core.predict.distribution import Smoothing
from birctl.core.predict.neighbours import Neighbours
from birctl.core.prepare.scaling import Scaling
from birctl.core.stats.censoring import Limit
from birctl.core.stats.covariance import Normal

# These versions did not record the size of their residuals. On real tables it is at times this much
# more than their intervals say.
USUAL_RESIDUAL = 1.2

PILES = Part(
    dict,
    optional=True,
    levels=Field("row_pile_levels", "mE"),
    sides=Field("row_pile_sides", "mE", "be -1, 0 or 1", 0),
    values=Field("row_pile_values", "mE"),
)
PLAIN = Part(
    Plain,
    optional=True,
    units=Field("row_plain_units"),
    effects=Field("row_plain_effects"),
    ends=Field("plain_ends", "Z"),
    misfit=number("plain_misfit"),
)
COVARYING = Part(
    Covarying,
    optional=True,
    warp=Part(
        Warp,
        values=Field("row_draw_values", "mV", "rise"),
        scores=Field("row_draw_scores", "mV", "rise"),
    ),
    normal=Part(
        Normal, mean=Field("row_draw_mean"), covariance=Field("pair_draw_covariance", "mm")
    ),
)
WARPED = Part(
    partial(WarpedFactors, own=Scaling(np.empty(0), np.empty(0))),
    warp=Part(
        Warp,
        values=Field("row_warp_values", "mW", "rise"),
        scores=Field("row_warp_scores", "mW", "rise"),
    ),
    factors=saving.factors("factor", "F"),
)
NEIGHBOURS = Part(Neighbours, base=WARPED, **saving.prototypes)
NORMAL = Part(
    Normal, optional=True, mean=Field("row_normal_mean"), covariance=Field("pair_covariance", "mm")
)


def old_model(reading: Reading, given: int, meta: Meta) -> JointModel:
    """The new table has the first `given` of the rows."""
    version = meta.get("format_version", 1)
    settings = meta.get("settings", {})
    stored = reading.stored
    if not meta.get("checksums") and (stored["row_scale"] <= 0).all():
        raise ValueError("row_scale must be above 0 in some row")
    added = {} if version == 3 else _added_in_version_three(stored, settings)
    added["steps"] = np.array(len(stored["mass"]) // max(reading.lengths["k"], 1))
    reading = reading._replace(stored={**added, **stored})
    model = Model(saving.curves.read(reading), saving.noise.read(reading), _likelihoods(reading))
    if version < 3:
        tail = (
            np.inf
            if stored["tail"].tolist() == np.inf
            else number("tail", "be above 0").read(reading)
        )
        density = model.noise.density if np.isinf(tail) else OldStudent(tail)
        model = replace(model, noise=OldNoise(density, model.noise.variances, model.noise.factors))
    nodes = {name: node for name, node in saving.posterior.nodes.items() if name != "model"}
    posterior = Part(partial(Posterior, model=model), **nodes).read(reading)
    ranker = (AverageRanker if version == 3 else PositionRanker)(
        saving.ranker.nodes["plan_power"].read(reading),
        bool(reading.stored["in_one_unit"]),
        np.empty(0),
    )
    smoothing: Smoothing = FirstSmoothing(0, of_means=False)
    if "density_blur" in stored:
        of_means = version == 3 and settings.get("scale") not in ("log", "logit")
        smoothing = Smoothing(saving.smoothing.nodes["blur"].read(reading), of_means)
    return JointModel(
        posterior,
        saving.law.read(reading),
        _fills(reading, given, version),
        ranker,
        smoothing,
        np.full(len(reading.rows), USUAL_RESIDUAL),
    )


def _added_in_version_three(stored: Arrays, settings: Meta) -> dict[str, Array]:
    """The arrays that an older model may lack, with the values that leave it as it was."""
    shape, tail = stored["row_heights"].shape, stored["tail"]
    zeros = "transform_kind transform_offset transform_top knee floored capped own_noise"
    return {
        **{f"row_{name}": np.zeros(shape[0]) for name in zeros.split()},
        "strays": np.array(0.0),
        "plan_power": np.array(0.0),
        "in_one_unit": np.array(False),
        "noise_mean": np.array(0.0),
        "density": np.array([1, tail] if np.isfinite(tail) else [0, 0]),
        "planned": np.array(False),
        "row_extrapolation": np.zeros(shape),
        "row_cells": np.full(shape[0], stored["columns"]),
        "corrections_tried": np.array(not settings.get("monotone")),
        "row_least": np.nan_to_num(stored["row_min"], nan=np.nanmin(stored["row_min"])) / 2,
    }


def _likelihoods(reading: Reading) -> tuple[Likelihood, ...]:
    stored = reading.stored
    found: list[Likelihood] = [MeasuredExactly() if "exact" in stored else OldMeasured()]
    if "row_limit_level" in stored:
        found.append(Undetected(saving.limit("limit").read(reading)))
    if piles := PILES.read(reading):
        ends = zip(*(array.T for array in piles.values()), strict=True)
        found += [Piled(Limit.sharp(level, side), value) for level, side, value in ends]
    if "row_centre" in stored:
        found.append(saving.planned.read(reading))
    if "row_group" in stored:
        groups = Field("row_group", "m", "not be negative", -1).read(reading)
        say = Field("row_say", "m", "not be negative").read(reading)
        found.append(SharedErrors(groups, np.zeros(len(say)), say))
    return (*found, OwnLimits())


def _fills(reading: Reading, given: int, version: int) -> OldFills:
    monotone, patterns = saving.calibration("monotone", "Ss").read(reading), None
    if monotone is None:
        raise KeyError("row_monotone_stretch")
    if "row_limit_level" in reading.stored:
        gaps = Field("row_gap_patterns", "mG", unknown=0).read(reading)
        gaps[given:] = 0
        patterns = (Patterns if version == 3 else OldPatterns)(
            gaps,
            Field("gap_shares", "H", "not be negative").read(reading),
            number("strays", "be above 0" if version == 3 else "be finite").read(reading),
        )
    blend = _blend(reading) if "blend" in reading.stored else None
    return OldFills(
        calibration=saving.calibration("blend", "Bb").read(reading) or monotone,
        monotone=monotone,
        tried=bool(reading.stored["corrections_tried"]),
        blend=blend,
        patterns=patterns,
        plain=PLAIN.read(reading),
        covarying=COVARYING.read(reading),
        is_guarded=version == 3,
    )


def _blend(reading: Reading) -> Blend:
    shares = Field("blend", "C", "sum to 1").read(reading).tolist()
    weights = dict(zip(NAMES, shares, strict=False))
    corrections: list[Correction] = []
    if any(map(weights.get, OldWarped.names)):
        averages = bool(reading.stored.get("warp_averages", True))
        corrections.append(OldWarped(NEIGHBOURS.read(reading), NORMAL.read(reading), averages))
    if any(map(weights.get, OldResidual.names)):
        corrections.append(OldResidual(saving.factors("residual", "R").read(reading)))
    if any(map(weights.get, OldCensored.names)):
        corrections.append(OldCensored(saving.factors("undetected", "U").read(reading)))
    names = {MONOTONE, *(name for each in corrections for name in each.names)}
    return Blend(corrections, {name: weight for name, weight in weights.items() if name in names})
