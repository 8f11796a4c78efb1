"""`birctl.Imputer`, a scikit-learn transformer. Only this module imports scikit-learn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from birctl.base import checks
from birctl.base.allotment import threads_for
from birctl.base.arrays import Array, position_labels
from birctl.base.blas import serial_blas
from birctl.base.journal import Journal
from birctl.core.prepare.margins import margins_of
from birctl.core.saved import model_from
from birctl.jobs.analysis import open_analysis
from birctl.jobs.calls import issue_warnings
from birctl.jobs.new_data import applied
from birctl.matrix.convert import source_from_array
from birctl.matrix.loading import load
from birctl.matrix.source import Source
from birctl.settings import Completion, Missing, PathLike, Scale, Settings
from birctl.settings.estimation import Direction

try:
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "birctl.Imputer needs scikit-learn 1.6 or later; install the sklearn extra, as in "
        "pip install '.[sklearn]'"
    ) from error


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fill the NaN of a table with items in its rows, and keep the observed values.

    The parameters are those of `birctl.impute`. `fit` learns each feature's curve and noise, and
    `transform` places each new item by its own values alone.

    Attributes: `model_`, the arrays of a saved model; `meta_`, the fit's settings and warnings.
    """

    def __init__(
        self,
        *,
        missing: Missing | None = None,
        scale: Scale | None = None,
        monotone: bool = False,
        noise: PathLike = "unknown",
        bounds: tuple[float, float] | PathLike | None = None,
        direction: Direction | None = None,
        seed: int | None = 0,
        threads: int | None = None,
        lower_is_better: str | Sequence[str] = (),
        higher_is_better: str | Sequence[str] = (),
        group: str | Sequence[str] = (),
        max_memory: int | str | None = None,
        scheduler: PathLike | None = None,
    ) -> None:
        self.missing, self.scale, self.monotone, self.noise = missing, scale, monotone, noise
        self.bounds, self.direction, self.seed, self.threads = bounds, direction, seed, threads
        self.lower_is_better, self.higher_is_better = lower_is_better, higher_is_better
        self.group, self.max_memory, self.scheduler = group, max_memory, scheduler

    def __setstate__(self, state: dict[str, Any]) -> None:
        """One that an earlier release pickled gets the defaults of the parameters that it lacks."""
        super().__setstate__(vars(Imputer()) | state)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def fit(self, X: Any, y: Any = None) -> Self:
        # A fit that fails must not leave the last one's model beside the new features.
        for name in "model_", "meta_":
            self.__dict__.pop(name, None)
        options, journal = self.get_params() | {"seed": self._seed}, Journal()
        monotone, settings = checks.switch("monotone", options.pop("monotone")), Settings(**options)
        least = 2 if self.noise == "unknown" else 1
        values = self._values(X, reset=True, ensure_min_samples=least, ensure_min_features=least)
        with open_analysis(
            self._source(values), settings, journal, threads_for(self.threads)
        ) as analysis:
            analysis.require_noise()
            record = analysis.model_record(monotone)
        issue_warnings(journal, 3)
        self.model_ = {
            name: np.asarray(array) for name, array in record.arrays.items() if name != "row_labels"
        }
        self.meta_ = record.meta
        return self

    def transform(self, X: Any) -> Array:
        check_is_fitted(self)
        values, journal = self._values(X, reset=False), Journal()
        gaps, features = np.isnan(values), np.arange(values.shape[1])
        model = model_from(self.model_, features, len(features), self.meta_)
        # A batch without any value needs one more item, from within the model's range.
        items = np.vstack([values, model.posterior.seen.upper]) if gaps.all() else values
        matrix = load(self._source(items), threads=threads_for(self.threads))
        with serial_blas():
            saved = applied(matrix, margins_of(matrix, self._seed), model, len(features), journal)
            if gaps.any():
                filled = saved.completed(Completion(keep_observed=True))
                values[gaps] = filled.at(*np.nonzero(gaps)[::-1])["A_hat"]
        issue_warnings(journal, 3)
        return values

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def _seed(self) -> int:
        """scikit-learn says None for no choice of seed. A fit here is repeatable all the same."""
        return 0 if self.seed is None else self.seed

    def _values(self, X: Any, **rules: Any) -> Array:
        return np.asarray(
            validate_data(self, X, dtype=float, ensure_all_finite="allow-nan", copy=True, **rules)
        )

    def _source(self, values: Array) -> Source:
        """Messages name a feature, which birctl calls a row, by its name."""
        names = getattr(self, "feature_names_in_", position_labels(values.shape[1]))
        return replace(source_from_array(values.T), row_labels=tuple(names))
