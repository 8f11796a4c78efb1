"""The public names. A release may add to these lists, and never takes from them."""

import dataclasses
import inspect

import pytest
from typer.main import get_command

import birctl
from birctl.api import FitOptions, Options
from birctl.cli.application import application
from birctl.io.read.options import ReadOptions

LABELLED = "row_labels col_labels meta axes "
FIELDS = {
    "Ranking": LABELLED + "theta rank count lower upper score best_rank worst_rank score_lower "
    "score_upper chance_top call lead chance_ahead lead_lower lead_upper",
    "Comparison": LABELLED + "label first second share filled difference lower upper chance",
    "NoiseEstimate": LABELLED
    + "t phi sigma count mean weight explained judge harshness judge_sigma reviews",
    "Suggestion": LABELLED + "row col gain",
    "Deconvolution": LABELLED + "z cdf pdf levels quantiles lower upper",
    "Imputation": LABELLED + "A_hat observed lower upper draws table chance_above",
    "Simulation": LABELLED + "Z A theta z cdf t phi",
    "Evaluation": "meta verdict explained methods coverage rows outliers truth reliability",
}
PARAMETERS = {
    "rank": "data interval save_pairs top reference options",
    "compare": "data first second interval options",
    "estimate_noise": "data replicates options",
    "deconvolve": "data grid quantiles replicates interval at options",
    "impute": "data keep_observed monotone interval interval_for cells draws "
    "keep_table round above longest_gap replicates options",
    "suggest": "data count top cells per_row options",
    "simulate": "rows cols observed latent noise seed missing",
    "evaluate": "data folds truth options",
    "read_matrix": "path options",
}
FIT = "method noise kernel bandwidth ridge beta gamma bounds direction seed threads scheduler "
FIT += "max_memory missing scale lower_is_better higher_is_better se group weight time model "
FRAMES = "items by values recode levels na_values duplicates drop_line sample_weight "
MODELS = "save_model "
INPUT = "format key transpose layout row_key col_key value_key select drop na_values duplicates "
INPUT += "header row_labels delimiter decimal encoding label_key drop_line short_lines "
INPUT += "strip_marks sheet se items by values skip_lines recode levels each sample_weight "
OUTPUT = "output o to plot raw_labels strict allow save_status quiet q verbose v "
READING = OUTPUT + INPUT + "no_transpose no_header no_row_labels " + FIT
FLAGS = {
    "rank": READING + MODELS + "interval full save_pairs top reference",
    "report": READING + MODELS + "interval full save_pairs top reference",
    "compare": READING + MODELS + "interval",
    "estimate-noise": READING + MODELS + "per_row full replicates",
    "suggest": READING + MODELS + "count top cells per_row",
    "deconvolve": READING + MODELS + "grid quantiles replicates interval at",
    "impute": READING + MODELS + "keep_observed monotone interval interval_for cells out_layout "
    "save_ranks save_noise save_cdfs draws keep_table round above longest_gap replicates",
    "simulate": OUTPUT + "rows cols observed latent noise seed missing save_truth out_layout",
    "evaluate": READING + "folds truth json",
}


def test_exported_names():
    others = {"Matrix", "BirctlError", "DataError", "UsageError", "BirctlWarning", "__version__"}
    assert set(dir(birctl)) == set(birctl.__all__) == {*FIELDS, *PARAMETERS, *others}
    assert all(getattr(birctl, name) for name in birctl.__all__)
    public = {name for name in dir(birctl.Matrix) if not name.startswith("_")}
    assert public == {"shape", "row_labels", "col_labels", "to_numpy"}


@pytest.mark.parametrize("name", FIELDS)
def test_result_fields(name):
    fields = dataclasses.fields(getattr(birctl, name))
    assert [field.name for field in fields] == FIELDS[name].split()


@pytest.mark.parametrize("name", PARAMETERS)
def test_function_parameters(name):
    found, (first, *rest) = (
        list(inspect.signature(getattr(birctl, name)).parameters),
        PARAMETERS[name].split(),
    )
    assert (found[0], set(found[1:])) == (first, set(rest))


@pytest.mark.parametrize(
    ("options", "names"),
    [(FitOptions, FIT + FRAMES), (Options, FIT + FRAMES + MODELS), (ReadOptions, INPUT)],
)
def test_keyword_options(options, names):
    assert set(options.__annotations__) == set(names.split())


def test_imputer_parameters():
    names = "missing scale monotone noise bounds direction seed threads lower_is_better "
    names += "higher_is_better group max_memory scheduler"
    assert list(inspect.signature(birctl.Imputer).parameters) == names.split()


def test_flags():
    found = {
        name: {
            flag.lstrip("-").replace("-", "_")
            for option in command.params
            for flag in (*option.opts, *option.secondary_opts)
            if flag.startswith("-")
        }
        for name, command in get_command(application()).commands.items()
    }
    assert found == {name: set(flags.split()) for name, flags in FLAGS.items()}
