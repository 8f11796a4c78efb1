"""All that a saved model holds, declared once. The arrays' names are part of the file format."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.estimator import Rules
from birctl.core.joint.schema import Field, Part, Several
from birctl.core.laws import NoiseLaw, Tabulated
from birctl.core.model.axis import Axis
from birctl.core.model.curves import Curves
from birctl.core.model.likelihoods.exact import MeasuredExactly
from birctl.core.model.likelihoods.measured import Measured
from birctl.core.model.likelihoods.own_limits import OwnLimits
from birctl.core.model.likelihoods.piled import Piled
from birctl.core.model.likelihoods.planned import Planned
from birctl.core.model.likelihoods.shared import SharedErrors
from birctl.core.model.likelihoods.undetected import Undetected
from birctl.core.model.model import Model
from birctl.core.model.noise import Noise
from birctl.core.model.posterior import Posterior
from birctl.core.predict.calibration import Calibration
from birctl.core.predict.censored_factors import CensoredFactors
from birctl.core.predict.covariance import FullCovariance
from birctl.core.predict.distribution import Smoothing
from birctl.core.predict.factors import LinearFactors
from birctl.core.predict.fills import Fills
from birctl.core.predict.groups import GroupPlaces
from birctl.core.predict.kriging import KrigedResiduals, KrigedSeries
from birctl.core.predict.monotone import MonotoneFit
from birctl.core.predict.neighbours import Neighbours
from birctl.core.predict.stack import Stack
from birctl.core.predict.standings import Ranker
from birctl.core.predict.strays import Strays
from birctl.core.prepare.scaling import Scaling
from birctl.core.prepare.transforms import Transform
from birctl.core.prepare.units import Units
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.censoring import Limit
from birctl.core.stats.covariance import Normal
from birctl.core.stats.factor_analysis import Factors
from birctl.core.stats.noise_densities import density_of
from birctl.settings import Scale


@frozen
class JointModel:
    """A fit without its data."""

    posterior: Posterior
    law: NoiseLaw
    fills: Fills
    ranker: Ranker
    smoothing: Smoothing
    usual: Array  # the size of each row's residuals; see `misfit.py`
    scale: Scale | None = None  # as it was stated for the fit, which `meta` records


positive, unsigned = partial(Field, rule="be above 0"), partial(Field, rule="not be negative")


def number(name: str, rule: str = "be finite", load: Callable[[Any], Any] = float) -> Field:
    """A single one."""
    return Field(name, "", rule, load=load)


def flags(name: str) -> Field:
    """True or false for each row."""
    return Field(name, unknown=0, load=lambda array: array > 0)


def factors(of: str, axis: str) -> Part:
    """The factor model of one predictor."""
    return Part(
        Factors,
        weights=Field(f"row_{of}_weights", "m" + axis),
        variances=unsigned(f"row_{of}_doubt", "m" + axis),
        noise=positive(f"row_{of}_noise"),
    )


def calibration(of: str, axes: str) -> Part:
    """Of the monotone fit or of the stack. `axes` are those of its levels and of its scores."""
    return Part(
        Calibration,
        optional=True,
        row_factors=positive(f"row_{of}_stretch"),
        levels=Field(f"{of}_levels", axes[0]),
        level_factors=positive(f"{of}_level_stretch", axes[0]),
        scores=unsigned(f"{of}_scores", axes[1]),
    )


def limit(of: str) -> Part:
    """Of each row."""
    return Part(
        Limit,
        optional=of == "group",
        level=Field(f"row_{of}_level"),
        side=Field(f"row_{of}_side", rule="be -1, 0 or 1", unknown=0),
        blur=unsigned(f"row_{of}_blur"),
        random=unsigned(f"row_{of}_random"),
    )


transform = Part(
    Transform,
    kind=unsigned("row_transform_kind", unknown=0),
    offset=unsigned("row_transform_offset"),
    top=unsigned("row_transform_top"),
)
location, scale = Field("row_location", unknown=np.nan), Field("row_scale", unknown=0)
bound, end = (
    partial(Field, rule="be numbers"),
    partial(Field, rule="not be infinite", unknown=np.nan),
)
lower, upper = bound("row_lower", unknown=-np.inf), bound("row_upper", unknown=np.inf)
units = Part(
    Units,
    transform=transform,
    scaling=Part(Scaling, location=location, scale=scale),
    bounds=Part(Bounds, lower=lower, upper=upper),
    floored=flags("row_floored"),
    capped=flags("row_capped"),
    knee=unsigned("row_knee", unknown=0),
    least=Field("row_least"),
)
curves = Part(
    Curves,
    axis=Part(
        Axis, knots=Field("knots", "K", "rise from 0"), steps=number("steps", "be above 0", int)
    ),
    heights=Field("row_heights", "mK", "rise"),
    variances=unsigned("row_variances", "mK"),
    covariances=Field("row_covariances", "mk"),
)
noise = Part(
    Noise,
    density=Field("density", "D", load=density_of, dump=lambda density: density.shape),
    variances=positive("row_noise"),
    factors=positive("row_noise_shape", "mK", optional=True),
    stated=unsigned("row_stated_noise", optional=True),
    mean=number("noise_mean"),
    averaged=positive("noise_of_means", "A", optional=True),
)
planned = Part(Planned, centres=Field("row_centre"), sd=number("centre_sd", "be above 0"))
likelihoods = (
    Part(Measured),
    Part(MeasuredExactly),
    Part(OwnLimits),
    Part(Piled, limit=limit("pile"), value=Field("row_pile_value")),
    Part(Undetected, limit=limit("limit")),
    planned,
    Part(
        SharedErrors,
        groups=unsigned("row_group", unknown=-1),
        correlations=unsigned("row_correlation"),
        say=unsigned("row_say"),
    ),
)
posterior = Part(
    Posterior,
    units=units,
    model=Part(Model, curves=curves, noise=noise, likelihoods=Several("likelihoods", likelihoods)),
    mass=Field("mass", "Q", "sum to 1"),
    columns=number("columns", "be above 0", int),
    cells=unsigned("row_cells"),
    extrapolation=unsigned("row_extrapolation", "mK"),
    planned=number("planned", load=bool),
    own_variances=unsigned("row_own_noise"),
    seen=Part(Bounds, lower=end("row_min"), upper=end("row_max")),
)
law = Part(
    NoiseLaw,
    family=Part(Tabulated, u=Field("sigma_t", "T", "rise from 0"), values=Field("phi", "T")),
    sigma=unsigned("row_sigma", unknown=np.nan),
)
own = Part(Scaling, location=Field("row_own_mean"), scale=positive("row_own_sd"))
linear = Part(LinearFactors, own=own, factors=factors("factor", "F"))
prototypes = {
    "prototypes": Field("row_prototypes", "mP"),
    "counts": unsigned("prototype_counts", "P"),
    "kernel_variance": positive("row_reach"),
}
normal = Part(Normal, mean=Field("row_normal_mean"), covariance=Field("pair_covariance", "mm"))
predictors = (
    Part(MonotoneFit),
    linear,
    Part(Neighbours, base=linear, **prototypes),
    Part(FullCovariance, base=linear, normal=normal),
    Part(CensoredFactors, factors=factors("undetected", "U")),
    Part(
        GroupPlaces,
        limit=limit("group"),
        shares=Field("group_widths", "W", "sum to 1"),
        count=number("groups_in_column", "be above 0", int),
    ),
    Part(KrigedSeries, kernels=positive("row_series_kernel", "mX")),
    Part(KrigedResiduals, kernels=positive("row_residual_kernel", "mX")),
)
strays = Part(
    Strays,
    optional=True,
    share=number("strays", "be above 0"),
    gaps=Field("row_gap_patterns", "mG", unknown=0),
    kinds=Field("gap_shares", "H", "sum to 1"),
    lost=number("lost_share", "not be negative"),
)
drawn = Part(Stack, predictors=Several("drawn_predictors", predictors))
fills = Part(
    Fills,
    stack=Part(
        Stack,
        predictors=Several("predictors", predictors),
        gains=positive("stack_gains", "p"),
        weights=Field("stack_weights", "p", "sum to 1"),
    ),
    calibration=calibration("blend", "Bb"),
    monotone=calibration("monotone", "Ss"),
    for_draws=Part(Fills, optional=True, calibration=calibration("draws", "Vv"), stack=drawn),
    tried=number("corrections_tried", load=bool),
    strays=strays,
)
ranker = Part(
    Ranker,
    plan_power=number("plan_power", "not be negative"),
    in_one_unit=number("in_one_unit", load=bool),
    quantiles=Field("score_quantiles", "N", "rise"),
    rules=Part(
        Rules,
        optional=True,
        weights=Field("row_stated_weight", unknown=0),
        criteria=unsigned("row_criterion", unknown=-1),
        error_share=number("error_share", "not be negative"),
    ),
)
smoothing = Part(
    Smoothing,
    blur=number("density_blur", "not be negative"),
    of_means=number("of_means", load=bool),
)
schema = Part(
    JointModel,
    posterior=posterior,
    law=law,
    fills=fills,
    ranker=ranker,
    smoothing=smoothing,
    usual=positive("row_usual_residual"),
)
