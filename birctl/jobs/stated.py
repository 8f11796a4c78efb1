"""What the user states about a matrix, resolved against its labels: noise, bounds and model."""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import replace
from typing import NamedTuple, get_args

import numpy as np

from birctl.base.arrays import Array, Labels
from birctl.base.globs import matching
from birctl.base.journal import Journal
from birctl.base.text import counted, name_where
from birctl.core.estimator import Rules
from birctl.core.joint.saving import JointModel
from birctl.core.laws import NoiseLaw, Tabulated, named_family, typical_sigma
from birctl.core.prepare.transforms import KINDS, Transform
from birctl.core.saved import model_from
from birctl.core.stats.bounds import Bounds
from birctl.errors import DataError, UsageError
from birctl.io import side_inputs
from birctl.jobs.timed import with_dates
from birctl.matrix.source import Source
from birctl.meaning.criteria import by_glob, first_of_each, split_labels
from birctl.meaning.times import times_of
from birctl.settings import Missing, PathLike, Scale, Settings
from birctl.settings.estimation import TimeAxis
from birctl.settings.parsing import common_bounds, named_noise


def stated_noise(settings: Settings, labels: Labels) -> tuple[NoiseLaw | None, Settings]:
    """The law, or None for unknown noise, and the settings with the scale on which it holds."""
    if named := named_noise(settings.noise):
        family, level = named
        if family == "unknown":
            return None, settings
        return NoiseLaw(named_family(family), np.full(len(labels), level)), settings
    stored = side_inputs.read_noise(settings.noise)
    return _stored_law(stored, labels), _on_scale_of(stored, settings)


def noise_scale(stated: Scale | None) -> Scale:
    """The scale on which noise is reported: the data's own, unless another was stated."""
    return stated if stated in ("log", "logit") else "linear"


def _on_scale_of(noise: side_inputs.StoredArrays, settings: Settings) -> Settings:
    """A file without `meta` cannot say on which scale it was made, so the user's word holds."""
    if "settings" not in noise.meta or noise.meta.get("kind") != "noise":
        return settings
    recorded = noise.meta.get("noise_scale", noise.meta["settings"].get("scale"))
    made_on, asked = noise_scale(recorded), noise_scale(settings.scale)
    if made_on == asked:
        return settings
    if settings.scale in (None, "auto") and settings.method == "joint":
        return replace(settings, scale=made_on)
    option = "scale" if settings.method == "joint" else "method"
    clash = f"--{option} {getattr(settings, option)}"
    raise UsageError(
        f"{noise.name} holds noise on the {made_on} scale, which does not go with {clash}; leave "
        "that out, or estimate the noise again with it"
    )


def _stored_law(stored: side_inputs.StoredArrays, labels: Labels) -> NoiseLaw:
    t, phi = stored.arrays["t"], stored.arrays["phi"]
    sigma = stored.arrays.get("sigma", np.array([Tabulated(t, phi).closest_named()[1]]))
    typical = typical_sigma(sigma)
    if len(sigma) == 1:
        sigma = np.repeat(sigma, len(labels))
    elif len(sigma) != len(stored.row_labels):
        raise DataError(f"{stored.name}: sigma and row_labels must have the same length")
    elif stored.row_labels != labels:
        lack = "has no noise level for row"
        sigma = sigma[side_inputs.required_positions(labels, stored.row_labels, stored.name, lack)]
    return NoiseLaw(Tabulated(t * typical, phi) if typical else named_family("none"), sigma)


def stated_groups(settings: Settings, labels: Labels, criteria: Labels = ()) -> Array | None:
    """For each row, the first row of its --group or its review. Groups that share a row are one."""
    if not (settings.group or criteria[1:]):
        return None
    groups = np.arange(len(labels))
    if criteria[1:]:
        groups = first_of_each(split_labels(labels, criteria)[0])
    for glob in settings.group:
        rows = np.array(sorted(matching("--group", [glob], labels, "row")))
        if len(rows) == 1:
            raise UsageError(
                f"--group {glob!r} matches only {labels[rows[0]]!r}; give one glob that matches "
                "all the rows of a group, such as 'suite*'"
            )
        groups[np.isin(groups, groups[rows])] = groups[rows].min()
    return groups


def stated_rules(
    settings: Settings, labels: Labels, criteria: Labels, directions: Array
) -> Rules | None:
    """None unless a weight is stated. The rows of a --group still count as one."""
    if not settings.weight:
        return None
    claims = [("--weight", glob, weight) for glob, weight in settings.weight.items()]
    weights = np.nan_to_num(by_glob(claims, labels, criteria), nan=1)
    if criteria[1:]:
        numbers = split_labels(labels, criteria)[1]
    else:
        numbers, groups = np.arange(len(labels)), stated_groups(settings, labels)
        weights /= 1 if groups is None else np.bincount(groups)[groups]
    if not weights.any():
        raise UsageError(
            "--weight gives every row the weight 0; give at least one a weight above 0"
        )
    return Rules(np.where(directions < 0, -weights, weights) / weights.max(), numbers)


class StatedBounds(NamedTuple):
    bounds: Bounds
    lifted: Array  # 2 x rows: the ends that were given as infinite, and not just left open


def stated_bounds(settings: Settings, labels: Labels, journal: Journal) -> StatedBounds:
    common = common_bounds(settings.bounds)
    lower, upper = (np.full(len(labels), end) for end in common or (np.nan, np.nan))
    if isinstance(settings.bounds, str | os.PathLike) and not common:
        name = os.fspath(settings.bounds)
        listed, low, high = side_inputs.read_bounds(name)
        side_inputs.positions_of(labels, listed, name)
        rows = side_inputs.positions_of(listed, labels, name)
        known = rows >= 0
        if not known.all():
            journal.warn(
                "unknown-rows",
                f"{name} gives bounds for unknown rows: {name_where(listed, ~known)}",
            )
        lower[rows[known]], upper[rows[known]] = low[known], high[known]
    bounds = Bounds(np.fmax(lower, -np.inf), np.fmin(upper, np.inf))
    if settings.replicates:
        bounds.lower[:], bounds.upper[:] = bounds.lower.max(), bounds.upper.min()
        if bounds.lower[0] >= bounds.upper[0]:
            raise DataError(f"{settings.bounds}: the bounds of replicate rows must overlap")
    return StatedBounds(bounds, np.isinf([lower, upper]))


def agreed_time(settings: Settings, source: Source) -> Settings:
    """A model that was saved with --time goes on with it, and needs times of the same kind."""
    assert settings.model
    meta = side_inputs.read_stored(settings.model, ["row_heights"], "--save-model").meta
    if not (axis := meta.get("settings", {}).get("time")):
        return settings
    if axis not in get_args(TimeAxis) or settings.time not in (None, axis):
        raise UsageError(
            f"the model {settings.model} was saved with --time {axis}; give that, or none"
        )
    source = with_dates(source, axis)
    labels = source.col_labels if axis == "items" else source.row_labels
    kinds = meta.get("fit", {}).get("time"), times_of(labels, source.origin.name).kind
    if kinds[0] != kinds[1]:
        saved, new = (str(kind).replace("order", "the file's order") for kind in kinds)
        raise DataError(
            f"{source.origin.name}: time goes by {new} here, and by {saved} in the model "
            f"{settings.model}; label the times as they were there"
        )
    return replace(settings, time=axis)


def with_saved_model(source: Source, path: PathLike, journal: Journal) -> tuple[Source, JointModel]:
    """The source, extended by the model's other rows, and the model in that order of rows."""
    stored = side_inputs.read_stored(path, ["row_heights"], "--save-model")
    given = set(source.row_labels)
    labels = source.row_labels + tuple(name for name in stored.row_labels if name not in given)
    side_inputs.positions_of(stored.row_labels, source.row_labels, source.origin.name)
    rows = side_inputs.positions_of(labels, stored.row_labels, stored.name)
    unknown = rows < 0
    if unknown.sum() == source.shape[0]:
        raise DataError(
            f"{source.origin.name}: the model {stored.name} knows none of the rows "
            f"{name_where(labels, unknown)}; rows match by label, so check them, and "
            "--items or --transpose"
        )
    if unknown.any():
        journal.warn(
            "unknown-rows",
            f"{counted(int(unknown.sum()), 'row')} unknown to the model, so not used and not "
            f"filled: {name_where(labels, unknown)}",
        )
    try:
        if len(stored.row_labels) != len(stored.arrays["row_heights"]):
            raise ValueError("row_labels has the wrong length")
        model = model_from(stored.arrays, rows, source.shape[0], stored.meta)
    except (KeyError, ValueError, TypeError, IndexError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise DataError(f"{stored.name}: is not a whole model ({cause}); save it again") from None
    journal.note(f"model {stored.name}")
    journal.facts["model_digest"] = _digest(stored)
    return replace(source, row_labels=labels), model


def _digest(stored: side_inputs.StoredArrays) -> str:
    """SHA-256 of the labels and the arrays, which is the same in every file format."""
    digest = hashlib.sha256(json.dumps(stored.row_labels).encode())
    for name, array in sorted(stored.arrays.items()):
        digest.update(name.encode() + np.asarray(array, "<f8").tobytes())
    return digest.hexdigest()


def within(model: JointModel, stated: StatedBounds) -> JointModel:
    """The model, with any stated bound in place of its own."""
    units, bounds = model.posterior.units, stated.bounds
    lower, upper = (
        np.where(np.isfinite(new), new, np.clip(old, *bounds))
        for new, old in zip(bounds, units.bounds, strict=True)
    )
    floored = units.floored & np.isinf(bounds.lower) & ~stated.lifted[0]
    capped = units.capped & np.isinf(bounds.upper) & ~stated.lifted[1]
    upper = np.where(units.capped & stated.lifted[1], np.inf, upper)
    units = replace(
        units,
        bounds=Bounds(np.where(stated.lifted[0], -np.inf, lower), upper),
        floored=floored,
        capped=capped,
        knee=units.knee * floored,
    )
    return replace(model, posterior=replace(model.posterior, units=units))


def agreed_missing(settings: Settings, of_model: Missing) -> Missing | None:
    """What a saved model takes gaps to be. None if that is random, and nobody has said so."""
    if settings.missing not in (None, of_model):
        raise UsageError(
            f"--missing {settings.missing} does not go with the model {settings.model}, which "
            f"takes gaps as {of_model}; leave it out, or fit and save the model with it"
        )
    return settings.missing if of_model == "random" else of_model


def require_model_scale(settings: Settings, transform: Transform) -> None:
    if settings.scale not in (None, "auto", *{KINDS[int(kind)] for kind in set(transform.kind)}):
        raise UsageError(
            f"--scale {settings.scale} does not go with the model {settings.model}, which was "
            "fitted on another; leave it out, or fit and save the model with it"
        )
