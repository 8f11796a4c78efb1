"""The paper's two losses against np: python -m benchmarks.rates PICTURE.png

Sigmoid rows, 30% observed, Gaussian noise of sd 0.2 or none; the mean of five seeds. The rows grow
as the root of the columns, since no entry can be found better than its column is placed.
"""

import sys
from itertools import product

import numpy as np
from matplotlib.figure import Figure

import birctl
from benchmarks.harness import print_machine, print_table
from birctl.base.journal import Journal
from birctl.core.evaluation.truth import Truth, losses
from birctl.jobs.analysis import open_analysis
from birctl.matrix.convert import source_from_array
from birctl.settings import Settings

OBSERVED, SEEDS = 0.3, range(5)
ROWS, COLUMNS = np.array([[40, 70, 120, 220, 400], [100, 300, 1000, 3000, 10_000]])
METHODS = {"joint": "#1f5fa8", "kernel": "#d9731a", "paper": "#3c8d4a"}
# Scenario: the noise drawn, and the noise stated.
SCENARIOS = {
    "no noise": ("none", "none"),
    "known noise": ("gaussian:0.2", "gaussian:0.2"),
    "unknown noise": ("gaussian:0.2", "unknown"),
}
LOSSES = {
    "cdf_loss": "worst row's squared L2 CDF error",
    "entry_loss": "squared maximum entry error",
}
SEEN = COLUMNS * OBSERVED


def mean_losses(method, scenario, rows, columns):
    drawn, stated = SCENARIOS[scenario]
    found = []
    for seed in SEEDS:
        draw = birctl.simulate(rows=rows, cols=columns, observed=OBSERVED, noise=drawn, seed=seed)
        source, settings = source_from_array(draw.Z), Settings(method, stated)
        with open_analysis(source, settings, Journal(), threads=1) as analysis:
            truth = Truth(draw.A, draw.theta, draw.z, draw.cdf, draw.t, draw.phi)
            result = losses(analysis.estimator, truth)
        found.append([result[name] for name in LOSSES])
    return np.mean(found, axis=0)


def table_one(scenario):
    """The paper's rates for the CDF loss, each with the method whose first point it starts from."""
    if scenario == "no noise":
        return [
            ("log(mnp) / np", np.log(ROWS * SEEN) / SEEN, "paper"),
            ("1 / np", 1 / SEEN, "joint"),
        ]
    conjecture = (np.log(SEEN) / SEEN) ** (2 / 3)
    return [("1 / log np", 1 / np.log(SEEN), "paper"), ("(log np / np)^(2/3)", conjecture, "joint")]


def draw_rates(measured, path):
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    panels = figure.subplots(len(LOSSES), len(SCENARIOS), sharex=True, sharey="row")
    for (line, title), (place, scenario) in product(
        enumerate(LOSSES.values()), enumerate(SCENARIOS)
    ):
        axes = panels[line, place]
        for method, color in METHODS.items():
            axes.loglog(SEEN, measured[method, scenario][:, line], "o-", color=color, label=method)
        axes.set_ylabel("" if place else title)
        if line:
            axes.set_xlabel("np, the values seen in a row")
            continue
        for (name, rate, method), dashes in zip(table_one(scenario), (":", "--"), strict=True):
            start = measured[method, scenario][0, 0]
            axes.loglog(SEEN, start * rate / rate[0], dashes, color="black", lw=1, label=name)
        axes.set_title(scenario)
        axes.legend(frameon=False, fontsize=8)
    figure.savefig(path, dpi=100)


def main(path):
    print_machine()
    measured = {
        case: np.array([mean_losses(*case, *shape) for shape in zip(ROWS, COLUMNS, strict=True)])
        for case in product(METHODS, SCENARIOS)
    }
    lines = [
        [*case, *(f"{slope:.2f}" for slope in np.polyfit(np.log(SEEN), np.log(values), 1)[0])]
        for case, values in measured.items()
    ]
    print_table(["method", "scenario", "slope of the CDF loss", "slope of the entry loss"], lines)
    draw_rates(measured, path)


if __name__ == "__main__":
    main(sys.argv[1])
