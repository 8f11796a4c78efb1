"""All that a saved model holds, declared once. The arrays' names are part of the file format."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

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


@dataclass(frozen=True)
class JointModel:
    """A fit without its data."""

    posterior: Posterior
    law: NoiseLaw
    fills: Fills
    ranker: Ranker
    smoothing: Smoothing
    scale: Scale | None = None  # as it was stated for the fit, which `meta` records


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
        variances=Field(f"row_{of}_doubt", "m" + axis, "not be negative"),
        noise=Field(f"row_{of}_noise", rule="be above 0"),
    )


def calibration(of: str, axes: str) -> Part:
    """Of the monotone fit or of the stack. `axes` are those of its levels and of its scores."""
    return Part(
        Calibration,
        optional=True,
        row_factors=Field(f"row_{of}_stretch", rule="be above 0"),
        levels=Field(f"{of}_levels", axes[0]),
        level_factors=Field(f"{of}_level_stretch", axes[0], "be above 0"),
        scores=Field(f"{of}_scores", axes[1], "not be negative"),
    )


def limit(of: str) -> Part:
    """Of each row."""
    return Part(
        Limit,
        level=Field(f"row_{of}_level"),
        side=Field(f"row_{of}_side", rule="be -1, 0 or 1", unknown=0),
        blur=Field(f"row_{of}_blur", rule="not be negative"),
        random=Field(f"row_{of}_random", rule="not be negative"),
    )


units = Part(
    Units,
    transform=Part(
        Transform,
        **{
            name: Field(
                f"row_transform_{name}",
                rule="not be negative",
                unknown=0 if name == "kind" else None,
            )
            for name in Transform._fields
        },
    ),
    scaling=Part(
        Scaling, location=Field("row_location", unknown=np.nan), scale=Field("row_scale", unknown=0)
    ),
    bounds=Part(
        Bounds,
        lower=Field("row_lower", "m", "be numbers", -np.inf),
        upper=Field("row_upper", "m", "be numbers", np.inf),
    ),
    floored=flags("row_floored"),
    capped=flags("row_capped"),
    knee=Field("row_knee", "m", "not be negative", 0),
    least=Field("row_least"),
)
curves = Part(
    Curves,
    axis=Part(
        Axis, knots=Field("knots", "K", "rise from 0"), steps=number("steps", "be above 0", int)
    ),
    heights=Field("row_heights", "mK", "rise"),
    variances=Field("row_variances", "mK", "not be negative"),
    covariances=Field("row_covariances", "mk"),
)
noise = Part(
    Noise,
    density=Field(
        "density",
        "D",
        load=lambda pair: density_of(int(pair[0]), pair[1]),
        dump=lambda density: density.shape,
    ),
    variances=Field("row_noise", rule="be above 0"),
    factors=Field("row_noise_shape", "mK", "be above 0", optional=True),
    stated=Field("row_stated_noise", rule="not be negative", optional=True),
    mean=number("noise_mean"),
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
        groups=Field("row_group", rule="not be negative", unknown=-1),
        correlations=Field("row_correlation", rule="not be negative"),
        say=Field("row_say", rule="not be negative"),
    ),
)
posterior = Part(
    Posterior,
    units=units,
    model=Part(Model, curves=curves, noise=noise, likelihoods=Several("likelihoods", likelihoods)),
    mass=Field("mass", "Q", "sum to 1"),
    columns=number("columns", "be above 0", int),
    cells=Field("row_cells", rule="not be negative"),
    extrapolation=Field("row_extrapolation", "mK", "not be negative"),
    planned=number("planned", load=bool),
    own_variances=Field("row_own_noise", rule="not be negative"),
    seen=Part(
        Bounds,
        lower=Field("row_min", "m", "not be infinite", np.nan),
        upper=Field("row_max", "m", "not be infinite", np.nan),
    ),
)
law = Part(
    NoiseLaw,
    family=Part(Tabulated, u=Field("sigma_t", "T", "rise from 0"), values=Field("phi", "T")),
    sigma=Field("row_sigma", "m", "not be negative", np.nan),
)
own = Part(Scaling, location=Field("row_own_mean"), scale=Field("row_own_sd", rule="be above 0"))
linear = Part(LinearFactors, own=own, factors=factors("factor", "F"))
prototypes = {
    "prototypes": Field("row_prototypes", "mP"),
    "counts": Field("prototype_counts", "P", "not be negative"),
    "kernel_variance": Field("row_reach", rule="be above 0"),
}
normal = Part(Normal, mean=Field("row_normal_mean"), covariance=Field("pair_covariance", "mm"))
predictors = (
    Part(MonotoneFit),
    linear,
    Part(Neighbours, base=linear, **prototypes),
    Part(FullCovariance, base=linear, normal=normal),
    Part(CensoredFactors, factors=factors("undetected", "U")),
)
fills = Part(
    Fills,
    stack=Part(
        Stack,
        predictors=Several("predictors", predictors),
        gains=Field("stack_gains", "p", "be above 0"),
        weights=Field("stack_weights", "p", "sum to 1"),
    ),
    calibration=calibration("blend", "Bb"),
    monotone=calibration("monotone", "Ss"),
    tried=number("corrections_tried", load=bool),
    strays=Part(
        Strays,
        optional=True,
        **{name: number(f"strays_{name}", "not be negative") for name in Strays._fields},
    ),
)
ranker = Part(
    Ranker,
    plan_power=number("plan_power", "not be negative"),
    in_one_unit=number("in_one_unit", load=bool),
    quantiles=Field("score_quantiles", "N", "rise"),
)
smoothing = Part(
    Smoothing,
    blur=number("density_blur", "not be negative"),
    of_means=number("of_means", load=bool),
)
schema = Part(
    JointModel, posterior=posterior, law=law, fills=fills, ranker=ranker, smoothing=smoothing
)
