"""The job of `estimate-noise`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from birctl.core.joint.estimator import JointEstimator
from birctl.core.joint.report import warn_of_uneven_noise
from birctl.core.laws import NoiseLaw
from birctl.io.records import Record
from birctl.io.result_records import noise_record
from birctl.jobs.analysis import Analysis
from birctl.jobs.judges import judge_figures
from birctl.jobs.stated import noise_scale
from birctl.results import NoiseEstimate
from birctl.settings.commands import NoiseTable


def noise_estimate(analysis: Analysis) -> NoiseEstimate:
    analysis.require_noise()
    law, count = analysis.estimator.noise(), analysis.margins.row_counts
    if isinstance(analysis.estimator, JointEstimator) and analysis.law is None:
        warn_of_uneven_noise(
            analysis.estimator.posterior, analysis.settings.scale, analysis.journal
        )
    if np.count_nonzero(count) == 2 and not (
        analysis.law or analysis.saved or analysis.settings.replicates
    ):
        analysis.journal.warn(
            "unclear-noise",
            "two rows cannot show which is the noisier, only how much they differ, so the "
            "split between their sigmas is a guess; if both measure the same, give --replicates",
        )
    if analysis.settings.replicates:
        pooled = np.sqrt(np.average(law.sigma**2, weights=count, keepdims=True))
        law, count = replace(law, sigma=pooled), count.sum(keepdims=True)
    _note_noise(analysis, law)
    analysis.note_whose()
    t, phi = law.reported()
    labelled, scale = analysis.labelled("noise"), (analysis.saved or analysis.settings).scale
    labelled["meta"]["noise_scale"] = noise_scale(scale)
    if isinstance(analysis.estimator, JointEstimator) and not analysis.settings.replicates:
        labelled |= analysis.estimator.row_figures()
        if analysis.criteria:
            labelled |= judge_figures(analysis, labelled["mean"], law.sigma)
    return NoiseEstimate(t=t, phi=phi, sigma=law.sigma, count=count, **labelled)


def noise_table(table: NoiseTable, analysis: Analysis) -> Record:
    return noise_record(noise_estimate(analysis), table.per_row, table.full)


def _note_noise(analysis: Analysis, law: NoiseLaw) -> None:
    low, high = np.nanmin(law.sigma), np.nanmax(law.sigma)
    if high > 1.05 * low:
        analysis.journal.note(
            f"sigma from {low:.3g} to {high:.3g}, with phi rescaled to the median, "
            f"{law.typical_sigma:.3g}"
        )
    else:
        analysis.journal.note(f"sigma {law.typical_sigma:.3g}")
