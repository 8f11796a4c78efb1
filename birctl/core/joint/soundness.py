"""Check every array of a saved model: its shape, its values, and that it is as it was saved."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping

import numpy as np

from birctl.base.arrays import Array
from birctl.core.stats.noise_densities import FAMILIES

Arrays = Mapping[str, Array]

# Each letter is the length of an axis, and is the same wherever it stands.
_AXES = {
    "": "columns tail planned corrections_tried warp_averages density_blur centre_sd "
    "exact noise_mean plan_power in_one_unit strays plain_misfit",
    "mm": "pair_covariance pair_draw_covariance",
    "mV": "row_draw_values row_draw_scores",
    "Z": "plain_ends",
    "D": "density",
    "K": "knots",
    "Q": "mass",
    "mK": "row_heights row_variances row_extrapolation row_noise_shape",
    "mk": "row_covariances",
    "T": "sigma_t phi",
    "B": "blend",
    "mW": "row_warp_values row_warp_scores",
    "mF": "row_factor_weights row_factor_doubt",
    "mR": "row_residual_weights row_residual_doubt",
    "mU": "row_undetected_weights row_undetected_doubt",
    "mP": "row_prototypes",
    "P": "prototype_counts",
    "mE": "row_pile_levels row_pile_sides row_pile_values",
    "mG": "row_gap_patterns",
    "H": "gap_shares",
    "L": "monotone_levels monotone_level_stretch",
    "l": "blend_levels blend_level_stretch",
    "S": "monotone_scores",
    "s": "blend_scores",
}
_AXES_OF = {name: axes for axes, names in _AXES.items() for name in names.split()}

_ROUNDING = 1e-6
_Rule = tuple[Callable[[Array], Array], str]
_FINITE: _Rule = np.isfinite, "be finite"
_NOT_NEGATIVE: _Rule = (
    (lambda x: np.isfinite(x) & (x >= -_ROUNDING * abs(x).max())),
    "be finite and not negative",
)
_POSITIVE: _Rule = (lambda x: np.isfinite(x) & (x > 0)), "be finite and above 0"
# By how the name ends. The first that matches counts.
_RULES: dict[tuple[str, ...], _Rule] = {
    ("row_min", "row_max"): (lambda x: ~np.isinf(x), "not be infinite"),
    ("row_lower", "row_upper"): (lambda x: ~np.isnan(x), "be numbers"),
    ("row_own_noise", "row_group", "row_say", "plan_power", "row_stated_noise"): _NOT_NEGATIVE,
    ("density",): (
        lambda x: np.isin(x[0], range(len(FAMILIES))) & np.isfinite(x),
        "name a density",
    ),
    ("tail",): (lambda x: x > 0, "be above 0"),
    ("knots", "sigma_t"): (lambda x: np.append(x[0] == 0, np.diff(x) >= 0), "rise from 0"),
    ("row_heights", "warp_values", "warp_scores", "draw_values", "draw_scores"): (
        lambda x: np.isfinite(x[:, 1:]) & (np.diff(x) >= -_ROUNDING * abs(x).max()),
        "be finite and rise",
    ),
    ("mass", "blend"): (lambda x: (x >= 0) & (abs(x.sum() - 1) < 1e-6), "be shares that sum to 1"),
    ("noise", "noise_shape", "reach", "stretch", "columns", "centre_sd", "strays"): _POSITIVE,
    (
        "row_variances",
        "doubt",
        "sigma",
        "extrapolation",
        "_scores",
        "blur",
        "random",
        "shares",
    ): _NOT_NEGATIVE,
    ("counts", "cells", "knee", "kind", "offset", "top"): _NOT_NEGATIVE,
}


def checksums(arrays: Arrays) -> dict[str, int]:
    """The CRC-32 of each array as doubles, which is the same in every file format."""
    return {name: zlib.crc32(np.asarray(array, "<f8").tobytes()) for name, array in arrays.items()}


def check_model(stored: Arrays, expected: Mapping[str, int]) -> None:
    """Raises ValueError for the first fault. Version-1 models have no `expected` checksums."""
    lengths = dict(zip("mK", stored["row_heights"].shape, strict=True))
    lengths["k"] = lengths["K"] - 1
    for name, array in stored.items():
        axes = _AXES_OF.get(name, "m" if name.startswith("row_") else None)
        if axes is None:
            continue
        if array.ndim != len(axes) or any(
            lengths.setdefault(*pair) != pair[1] for pair in zip(axes, array.shape, strict=True)
        ):
            raise ValueError(f"{name} has the wrong shape")
        holds, words = next((rule for ends, rule in _RULES.items() if name.endswith(ends)), _FINITE)
        if array.dtype.kind not in "fiub" or (
            array.size and not np.all(holds(array.astype(float)))
        ):
            raise ValueError(f"{name} must {words}")
    if lengths["k"] < 1 or not len(stored["mass"]) or len(stored["mass"]) % lengths["k"]:
        raise ValueError("mass does not match knots")
    if (stored["row_lower"] > stored["row_upper"]).any():
        raise ValueError("row_lower lies above row_upper")
    if not expected and (stored["row_scale"] <= 0).all():
        raise ValueError("row_scale must be above 0 in some row")
    found = checksums({name: stored[name] for name in expected})
    if changed := [name for name in expected if found[name] != expected[name]]:
        raise ValueError(f"{changed[0]} has changed since it was saved")
