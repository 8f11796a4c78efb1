"""`birctl simulate`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from birctl.cli.job import start_job
from birctl.cli.options import OutLayout, Output, choices, option, word
from birctl.settings import Design, DrawnGaps, Latent, Settings

if TYPE_CHECKING:
    LatentChoice = str
    GapsChoice = str
else:
    LatentChoice = choices(Latent)
    GapsChoice = choices(DrawnGaps)

EXAMPLE = "birctl simulate --noise laplace:0.1 -o data.npz --save-truth truth.npz"


def command(
    *,
    rows: Annotated[int, option(metavar="M", help="Instruments.")] = Design.rows,
    cols: Annotated[int, option(metavar="N", help="Items.")] = Design.cols,
    observed: Annotated[
        float, option(metavar="P", help="The share of the cells that are seen.")
    ] = Design.observed,
    missing: Annotated[
        GapsChoice,
        option(metavar="WHICH", help="random cells, low or high values, or all but a band."),
    ] = Design.missing,
    latent: Annotated[
        LatentChoice, option(metavar="SHAPE", help="linear, sigmoid, power or rough.")
    ] = Design.latent,
    noise: Annotated[
        str, option(metavar="LAW", help="none, gaussian:SD, laplace:SD or cauchy:SCALE.")
    ] = Design.noise,
    seed: Annotated[int, option(metavar="N", help="For every random choice.")] = Design.seed,
    save_truth: Annotated[
        str | None, option(metavar="FILE", help="Keep the hidden values, as NPZ or HDF5.")
    ] = None,
    out_layout: OutLayout = None,
    output: Output,
) -> None:
    """Draw a matrix from the model."""
    design = Design(rows, cols, observed, word(latent), noise, seed, word(missing))
    with start_job(output, Settings()) as job:
        from birctl.core.simulation import draw
        from birctl.jobs.simulation import matrix_record, truth_record

        target, truth = job.reserve_result(), job.reserve_arrays(save_truth)
        drawn = draw(design)
        record = replace(matrix_record(drawn), layout=word(out_layout) or "wide")
        job.add(target, record, f"a {rows:,} x {cols:,} draw ({design.latent}, {noise})")
        if truth:
            job.add(truth, truth_record(drawn), "its truth")
        job.draw(lambda plots: plots.simulation(drawn))
        job.finish()
