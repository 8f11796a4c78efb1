"""One run of a command or of a function: its outputs, its analysis and its side results.

The commands and the functions differ only in where the data come from, and the main result goes.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

from birctl.base.allotment import threads_for
from birctl.base.journal import Journal
from birctl.base.options import Declared
from birctl.io import result_records as records
from birctl.io.formats import ARRAY_FORMATS
from birctl.io.records import Record
from birctl.io.write.outputs import Outputs
from birctl.io.write.target import Target
from birctl.jobs.analysis import Analysis, open_analysis
from birctl.jobs.curves import deconvolution
from birctl.jobs.noise import noise_estimate
from birctl.jobs.ranking import pairs, ranking
from birctl.matrix.source import Source
from birctl.settings import Settings
from birctl.settings.commands import Contrast, Order
from birctl.settings.parsing import memory_bytes

# For each option that names a file for another result of the same fit: what the summary calls that,
# and how it is made from the analysis and whether --monotone was given.
SIDE_RESULTS: dict[str, tuple[str, Callable[[Analysis, bool], Record]]] = {
    "save_ranks": ("the ranks", lambda fit, _: records.ranking_record(ranking(fit))),
    "save_noise": ("the noise", lambda fit, _: records.noise_record(noise_estimate(fit))),
    "save_cdfs": ("the CDFs", lambda fit, _: records.deconvolution_record(deconvolution(fit))),
    "save_pairs": ("the pairs", lambda fit, _: pairs(fit)),
    "save_model": ("the model", Analysis.model_record),
}


class Run(ExitStack):
    """Leaving the block closes the input, and removes any output that was not committed."""

    def __init__(
        self,
        groups: Sequence[Declared],
        journal: Journal,
        inputs: Sequence[str] = (),
        raw_labels: bool = False,
    ) -> None:
        """`inputs` are the files that it reads, besides those that the options name."""
        super().__init__()
        self.settings = next((each for each in groups if isinstance(each, Settings)), Settings())
        self.given = {name: value for group in groups for name, value in group.given().items()}
        self.only_ranks = any(isinstance(each, Order | Contrast) for each in groups)
        self.journal, self.threads = journal, threads_for(self.settings.threads)
        self.memory = memory_bytes(self.settings.max_memory)
        self.inputs = [*inputs, *(path for group in groups for path in group.inputs())]
        self.outputs = self.enter_context(
            Outputs(self.inputs, raw_labels=raw_labels, max_memory=self.memory)
        )
        self._sides: dict[str, Target] = {}

    def reserve_sides(self) -> None:
        """Before the input is read, so that a bad place costs no time."""
        for name in filter(self.given.__contains__, SIDE_RESULTS):
            only = ARRAY_FORMATS if name == "save_model" else None
            self._sides[name] = self.outputs.reserve(os.fspath(self.given[name]), only=only)

    def analyse(self, source: Source, reading: dict[str, Any]) -> Analysis:
        """`reading` holds the input options that were given, for `meta`."""
        analysis = self.enter_context(
            open_analysis(source, self.settings, self.journal, self.threads)
        )
        analysis.reading, analysis.only_ranks = analysis.reading | reading, self.only_ranks
        return analysis

    def sides(self) -> Iterator[tuple[Target, Callable[[Analysis], Record], str]]:
        """Each side result's place, what makes it, and its name in the summary."""
        for name, target in self._sides.items():
            yield (
                target,
                partial(_side_result, name, "monotone" in self.given),
                SIDE_RESULTS[name][0],
            )

    def side_results(self, analysis: Analysis) -> Iterator[tuple[Target, Record, str]]:
        return ((target, make(analysis), what) for target, make, what in self.sides())


def _side_result(name: str, monotone: bool, analysis: Analysis) -> Record:
    return SIDE_RESULTS[name][1](analysis, monotone)
