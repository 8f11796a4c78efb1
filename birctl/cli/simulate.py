"""`birctl simulate`."""

import math
import os
from dataclasses import replace

from birctl.cli.job import start_job
from birctl.io.formats import ARRAY_FORMATS
from birctl.settings.commands import Design, Drawn
from birctl.settings.output import Output

EXAMPLES = [
    "birctl simulate -o data.csv",
    "birctl simulate --noise laplace:0.1 -o data.npz --save-truth truth.npz",
]


def command(design: Design, drawn: Drawn, output: Output) -> None:
    """Draw a matrix from the model."""
    with start_job(None, output) as job:
        from birctl.core.simulation import draw
        from birctl.jobs.simulation import matrix_record, truth_record

        target, layout = job.reserve_result(), drawn.out_layout or "wide"
        # A table holds only the observed cells, and an array all.
        share = 1 if target.format in ARRAY_FORMATS else design.observed
        shape = design.rows, math.ceil(share * design.cols)
        job.outputs.check_room(target, shape, ("Z",), layout, "draw a smaller matrix")
        record = replace(matrix_record(made := draw(design)), layout=layout)
        size = f"{design.rows:,} x {design.cols:,}"
        job.add(target, record, f"a {size} draw ({design.latent}, {design.noise})")
        if drawn.save_truth is not None:
            truth = job.outputs.reserve(os.fspath(drawn.save_truth), only=ARRAY_FORMATS)
            job.add(truth, truth_record(made), "its truth")
        job.draw(lambda plots: plots.simulation(made))
        job.finish()
