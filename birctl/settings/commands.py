"""What each command is asked for."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from birctl.base import checks
from birctl.base.checks import whole_from
from birctl.base.options import Declared, file, option, switch
from birctl.errors import UsageError
from birctl.settings.parsing import PathLike, grid_of, levels_of, named_noise, points_of

DrawnGaps = Literal["random", "low", "high", "band"]
IntervalFor = Literal["measurement", "signal"]
Latent = Literal["linear", "sigmoid", "power", "rough"]

# More add nothing that could be seen, and are likelier a slip that would run for hours.
MOST_DRAWS, MOST_FOLDS = 10_000, 1000
# Of what is shown with an interval although none was asked for.
USUAL_LEVEL = 0.9

_interval = partial(option, "LEVEL", kind=float, check=checks.level, joint=True, common=True)
# In Python these take more than a path, and are checked where they are read.
_side_input = partial(option, "FILE", check=lambda _, value: value, reads=True, recorded=False)
_side_result = partial(file, recorded=False)
_also = partial(_side_result, panel="Other results of the same fit", in_python=False)
_out_layout = partial(
    option,
    "NAME",
    "In CSV and Parquet: wide (the matrix) or long (a line per cell).",
    Literal["wide", "long"],
    in_python=False,
)


@dataclass(frozen=True)
class Order(Declared):
    """What `rank` is asked for."""

    interval: float | None = _interval("Add bounds on each score, position and rank, such as 0.9.")
    full: bool = switch(
        "Add score to a table, and with --interval the bounds of rank and score.",
        in_python=False,
        recorded=False,
        common=True,
    )
    save_pairs: PathLike | None = _side_result(
        "The chance that one item beats another, for the highest 500.", joint=True
    )
    top: int | None = option(
        "K",
        "Add each item's chance of being among the best K, and call it in, out or borderline.",
        int,
        check=whole_from(1),
        joint=True,
        common=True,
    )
    reference: tuple[str, ...] = option(
        "GLOB",
        "Add each item's lead over these items, such as the model in use; repeatable.",
        list,
        joint=True,
        common=True,
    )


@dataclass(frozen=True)
class Contrast(Declared):
    """What `compare` is asked for."""

    interval: float | None = _interval("Of the difference. Default: 0.9.")


@dataclass(frozen=True)
class NoiseTable(Declared):
    """What `estimate-noise` puts in a table."""

    per_row: bool = switch(
        "In a table, give each row's sigma instead of phi.", in_python=False, common=True
    )
    full: bool = switch(
        "With --per-row, add each row's mean, weight and share explained, and its judge's figures.",
        in_python=False,
        common=True,
        joint=True,
        needs="per_row",
        excludes=("replicates",),
    )


@dataclass(frozen=True)
class Points(Declared):
    """Where `deconvolve` describes the distributions."""

    grid: tuple[float, float, int] | None = option(
        "LO:HI:POINTS",
        "One grid for all rows, of up to 100,000 points. Default: each row's own.",
        check=grid_of,
        common=True,
    )
    quantiles: list[float] | None = option(
        "LEVELS", "Write these quantiles instead of the curves.", check=levels_of, common=True
    )
    interval: float | None = _interval("Add a pointwise band, such as 0.9.")
    at: list[float] | None = option(
        "X,Y",
        "The CDF at these points only.",
        check=points_of,
        common=True,
        excludes=("grid", "quantiles"),
    )


@dataclass(frozen=True)
class Completion(Declared):
    """What `impute` is asked for."""

    keep_observed: bool = switch("Fill only the gaps, and leave the rest exact.", common=True)
    monotone: bool = switch("Leave out the corrections to the monotone fit.", joint=True)
    interval: float | None = _interval("Add lower and upper, such as 0.9.")
    interval_for: IntervalFor | None = option(
        "WHAT",
        "A new measurement (the default), or the noise-free signal.",
        IntervalFor,
        needs="interval",
    )
    draws: int | None = option(
        "N",
        "Add N completed matrices, for multiple imputation; up to 10,000.",
        int,
        check=whole_from(1, MOST_DRAWS),
        joint=True,
        common=True,
    )
    round: bool = switch(
        "Give fills values that their row can hold, such as whole marks.", common=True
    )
    keep_table: bool = switch("Write the input table itself, with its gaps filled.", common=True)
    above: float | None = option(
        "X",
        "With --replicates, add the chance that the true value lies above X.",
        float,
        check=checks.number(math.isfinite, "be a number"),
        needs="replicates",
    )
    longest_gap: int | None = option(
        "N",
        "With --time, leave runs of more than N gaps empty.",
        int,
        check=whole_from(0),
        needs="time",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.keep_table and self.interval is not None:
            raise UsageError("--keep-table has no place for --interval; run it twice")
        if self.keep_table:
            object.__setattr__(self, "keep_observed", True)

    @property
    def for_measurement(self) -> bool:
        return self.interval is not None and self.interval_for != "signal"

    @property
    def fields(self) -> tuple[str, ...]:
        band = () if self.interval is None else ("lower", "upper")
        return ("A_hat", "observed", *band, *(["draws"] if self.draws else []))

    @property
    def has_spread(self) -> bool:
        return self.interval is not None or self.draws is not None


@dataclass(frozen=True)
class Delivery(Declared):
    """Which cells `impute` hands over, in what shape, and what beside them."""

    cells: Any = _side_input("Predict only the cells in a table of row, col.")
    out_layout: Literal["wide", "long"] | None = _out_layout()
    save_ranks: PathLike | None = _also("What rank would write.")
    save_noise: PathLike | None = _also("What estimate-noise would write.")
    save_cdfs: PathLike | None = _also("What deconvolve would write.")


@dataclass(frozen=True)
class Batch(Declared):
    """What `suggest` is asked for."""

    count: int = option(
        "N",
        "How many cells or reviews, chosen as a batch.",
        int,
        10,
        check=whole_from(1),
        common=True,
    )
    top: int | None = option(
        "K",
        "Aim at finding the best K items, not the whole order.",
        int,
        check=whole_from(1),
        common=True,
    )
    cells: Any = _side_input("Choose only among the cells in a table of row, col.")
    per_row: int | None = option(
        "K",
        "At most K new items for each instrument or judge.",
        int,
        check=whole_from(1),
        common=True,
    )


@dataclass(frozen=True)
class Trial(Declared):
    """What `evaluate` is asked for."""

    folds: int = option(
        "K",
        "Of the cross-validation; up to 1,000.",
        int,
        5,
        check=whole_from(2, MOST_FOLDS),
        common=True,
    )
    truth: Any = _side_input("From simulate --save-truth; adds the losses of --method.")
    json: bool = switch(
        "Write JSON, as an output named *.json does.", in_python=False, recorded=False, common=True
    )


@dataclass(frozen=True)
class Design(Declared):
    """What `simulate` draws."""

    rows: int = option("M", "Instruments.", int, 100, check=whole_from(1), common=True)
    cols: int = option("N", "Items.", int, 400, check=whole_from(1), common=True)
    observed: float = option(
        "P",
        "The share of the cells that are seen.",
        float,
        0.3,
        check=checks.number(lambda x: 0 < x <= 1, "be a share above 0 and up to 1"),
        common=True,
    )
    latent: Latent = option(
        "SHAPE", "linear, sigmoid, power or rough.", Latent, "sigmoid", common=True
    )
    noise: str = option(
        "LAW", "none, gaussian:SD, laplace:SD or cauchy:SCALE.", default="gaussian:0.2", common=True
    )
    seed: int = option("N", "For every random choice.", int, 0, check=whole_from(0), common=True)
    missing: DrawnGaps = option(
        "WHICH", "random cells, low or high values, or all but a band.", DrawnGaps, "random"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if named_noise(self.noise) is None or self.noise == "unknown":
            raise UsageError(
                f"--noise must be none, gaussian:SD, laplace:SD or cauchy:SCALE, got {self.noise!r}"
            )


@dataclass(frozen=True)
class Drawn(Declared):
    """How `simulate` writes its draw."""

    save_truth: PathLike | None = _side_result(
        "Keep the hidden values, as NPZ or HDF5.", in_python=False
    )
    out_layout: Literal["wide", "long"] | None = _out_layout()
