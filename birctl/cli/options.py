"""The options that several commands share."""

from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

import typer

from birctl.io.formats import Format, InputFormat
from birctl.settings import Direction, Kernel, Method, Missing, Scale, Settings


def choices(literal: Any) -> Any:
    """Typer's way to take, show and complete one of a Literal's words."""
    return StrEnum("Choice", {word: word for word in get_args(literal)})


def option(*names: str, help: str, metavar: str | None = None, panel: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=panel)


def word(choice: Any) -> Any:
    """The plain value of an option, which Typer may give as an enum or a list."""
    if isinstance(choice, StrEnum):
        return choice.value
    return tuple(choice) if isinstance(choice, list) else choice


def given(group: Any) -> dict[str, Any]:
    return {name: word(value) for name, value in vars(group).items() if value is not None}


if TYPE_CHECKING:
    FormatChoice = str
    InputFormatChoice = str
    MethodChoice = str
    KernelChoice = str
    DirectionChoice = str
    MissingChoice = str
    ScaleChoice = str
    LayoutChoice = str
    OutLayoutChoice = str
    DuplicatesChoice = str
else:
    FormatChoice, MethodChoice = choices(Format), choices(Method)
    InputFormatChoice = choices(InputFormat)
    KernelChoice, DirectionChoice = choices(Kernel), choices(Direction)
    MissingChoice, ScaleChoice = choices(Missing), choices(Scale)
    LayoutChoice = choices(Literal["auto", "wide", "long"])
    OutLayoutChoice = choices(Literal["wide", "long"])
    DuplicatesChoice = choices(Literal["error", "mean", "last"])

_roles = partial(option, panel="What to rank")
_input, _output = partial(option, panel="Input"), partial(option, panel="Output")
_fit, _kernel = partial(option, panel="Estimation"), partial(option, panel="Kernel and paper")
_model, _machine = partial(option, panel="Saved models"), partial(option, panel="Resources")

InputPath = Annotated[
    str,
    typer.Argument(
        metavar="IN",
        help="A CSV, spreadsheet, Parquet, NPZ or HDF5 file, a folder of Parquet parts, or - for a "
        "pipe.",
    ),
]
OutLayout = Annotated[
    OutLayoutChoice | None,
    option(help="In CSV and Parquet: wide (the matrix) or long (a line per cell).", metavar="NAME"),
]
Replicates = Annotated[
    bool, option("--replicates", help="Every row measures the same quantity; pool them.")
]


@dataclass(frozen=True)
class Output:
    output: Annotated[
        str | None,
        option(
            "--output",
            "-o",
            metavar="FILE",
            help="Where to write; the suffix picks the format. Default: standard output.",
        ),
    ] = None
    plot: Annotated[
        str | None, option(metavar="FILE", help="Also draw a picture: PNG, SVG or PDF.")
    ] = None
    to: Annotated[
        FormatChoice | None,
        _output(metavar="FORMAT", help="csv, parquet, npz or hdf5, where no suffix says."),
    ] = None
    raw_labels: Annotated[
        bool, _output("--raw-labels", help="In CSV, put no apostrophe before a label like =A1.")
    ] = False
    strict: Annotated[bool, _output("--strict", help="Fail on any warning, and write nothing.")] = (
        False
    )
    quiet: Annotated[bool, _output("--quiet", "-q", help="Show only warnings and errors.")] = False
    verbose: Annotated[bool, _output("--verbose", "-v", help="Show each step, and tracebacks.")] = (
        False
    )


@dataclass(frozen=True)
class Input:
    items: Annotated[
        str | None,
        _roles(
            metavar="NAME", help="The column that names what is ranked. @3 is the third column."
        ),
    ] = None
    by: Annotated[
        list[str] | None,
        _roles(metavar="NAME", help="The column that names who or what measured it; repeatable."),
    ] = None
    values: Annotated[
        list[str] | None,
        _roles(
            metavar="GLOB",
            help="The measured columns; repeatable. Default: all other numeric ones.",
        ),
    ] = None
    recode: Annotated[
        list[str] | None,
        _input(
            metavar="TEXT=VALUE",
            help="Read a word as a number or a limit: M=0, 'DNF=>40'; repeatable.",
        ),
    ] = None
    levels: Annotated[
        str | None, _input(metavar="A,B,C", help="Ordered words from the lowest, read as 1, 2, 3.")
    ] = None
    skip_lines: Annotated[int | None, _input(metavar="N", help="Pass over the first N lines.")] = (
        None
    )
    transpose: Annotated[
        bool | None,
        _input(
            "--transpose/--no-transpose",
            help="Whether the file has the items in its rows. Default: not.",
        ),
    ] = None
    format: Annotated[
        InputFormatChoice | None,
        _input(
            "--format",
            metavar="NAME",
            help="csv, spreadsheet, parquet, npz or hdf5. Default: by content.",
        ),
    ] = None
    key: Annotated[
        str | None,
        _input(
            metavar="NAME", help="The array in an NPZ or HDF5 file, or a slice such as runs[0]."
        ),
    ] = None
    sheet: Annotated[
        str | None,
        _input(metavar="NAME", help="In a spreadsheet. Default: the only one with a table."),
    ] = None
    layout: Annotated[
        LayoutChoice | None,
        _input(metavar="NAME", help="auto (the default), wide, or long: a line per observed cell."),
    ] = None
    row_key: Annotated[
        str | None, _input(metavar="NAME", help="The long table's column of row labels.")
    ] = None
    col_key: Annotated[
        str | None, _input(metavar="NAME", help="The long table's column of column labels.")
    ] = None
    value_key: Annotated[
        list[str] | None,
        _input(
            metavar="NAME",
            help="The long table's column of values; repeat it for several criteria.",
        ),
    ] = None
    label_key: Annotated[
        str | None,
        _input(
            metavar="NAME",
            help="The wide table's column of labels; for an array, its lists of names.",
        ),
    ] = None
    select: Annotated[
        list[str] | None, _input(metavar="GLOB", help="Columns of a wide file to use; repeatable.")
    ] = None
    drop: Annotated[
        list[str] | None, _input(metavar="GLOB", help="Columns to leave out; repeatable.")
    ] = None
    drop_line: Annotated[
        list[str] | None, _input(metavar="GLOB", help="Lines to leave out, by label; repeatable.")
    ] = None
    short_lines: Annotated[
        bool | None,
        _input("--short-lines", help="Lines with too few fields end in missing values."),
    ] = None
    strip_marks: Annotated[
        bool | None,
        _input("--strip-marks", help="Read 69.1* and 69.1 +/- 2 as 69.1 without a warning."),
    ] = None
    se: Annotated[
        str | None,
        _input(
            "--se",
            metavar="SOURCE",
            help="Each cell's known standard error: a column, a file with the same labels, or "
            "marks for 69.1 +/- 2.",
        ),
    ] = None
    na_values: Annotated[
        list[str] | None,
        _input(metavar="TEXT", help="Another spelling of missing, such as -999; repeatable."),
    ] = None
    duplicates: Annotated[
        DuplicatesChoice | None,
        _input(metavar="RULE", help="For a cell given twice: error (the default), mean or last."),
    ] = None
    header: Annotated[
        bool | None, _input("--header/--no-header", help="Whether line 1 holds labels.")
    ] = None
    row_labels: Annotated[
        bool | None, _input("--row-labels/--no-row-labels", help="Whether column 1 holds labels.")
    ] = None
    delimiter: Annotated[
        str | None, _input(metavar="TEXT", help="Such as ; or ::, or tab or space.")
    ] = None
    decimal: Annotated[
        str | None, _input(metavar="CHAR", help="The decimal mark: a point or a comma.")
    ] = None
    encoding: Annotated[
        str | None, _input(metavar="NAME", help="Such as utf-8, utf-16 or cp1252.")
    ] = None


@dataclass(frozen=True)
class Estimation:
    method: Annotated[
        MethodChoice, _fit(metavar="NAME", help="joint, kernel, or paper (as published).")
    ] = Settings.method
    noise: Annotated[
        str,
        _fit(
            metavar="LAW",
            help="unknown, none, gaussian:SD, laplace:SD, cauchy:SCALE, or a file from "
            "estimate-noise.",
        ),
    ] = str(Settings.noise)
    bounds: Annotated[
        str | None,
        _fit(
            metavar="LO:HI",
            help="The range of the noise-free values, or a file of label, lower, upper. A table "
            "with no negative value has a floor at 0, and percentages a ceiling at 100; an "
            "infinite end lifts either.",
        ),
    ] = None
    missing: Annotated[
        MissingChoice | None,
        _fit(metavar="WHY", help="random, or low or high: a gap lay past a detection limit."),
    ] = None
    scale: Annotated[
        ScaleChoice | None,
        _fit(metavar="NAME", help="Where noise is even: auto (the default), linear, log or logit."),
    ] = None
    direction: Annotated[
        DirectionChoice | None,
        _fit(metavar="NAME", help="auto (the default) lets a row fall; increasing does not."),
    ] = None
    lower_is_better: Annotated[
        list[str] | None,
        _fit(metavar="GLOB", help="Rows in which the best item is lowest; repeatable."),
    ] = None
    higher_is_better: Annotated[
        list[str] | None,
        _fit(metavar="GLOB", help="Rows in which it is highest. An arrow in a label says either."),
    ] = None
    group: Annotated[
        list[str] | None,
        _fit(
            metavar="GLOB", help="Rows that count as one, such as the parts of a suite; repeatable."
        ),
    ] = None
    seed: Annotated[int, _fit(metavar="N", help="For every random choice.")] = Settings.seed
    kernel: Annotated[
        KernelChoice | None,
        _kernel(
            "--kernel",
            metavar="NAME",
            help="cubic (paper's default), flat-top, or sinc (kernel's default).",
        ),
    ] = None
    bandwidth: Annotated[
        float | None, _kernel(metavar="H", help="In the data's units. Default: by rule.")
    ] = None
    ridge: Annotated[
        float | None, _kernel(metavar="RHO", help="Added to phi before dividing by it.")
    ] = None
    beta: Annotated[
        float | None, _kernel(metavar="X", help="With phi like exp(-gamma t^beta), for the rule.")
    ] = None
    gamma: Annotated[float | None, _kernel(metavar="X", help="See --beta.")] = None
    threads: Annotated[
        int | None, _machine(metavar="N", help="Default: the CPUs that this process may use.")
    ] = None
    max_memory: Annotated[
        str | None,
        _machine(metavar="SIZE", help="Such as 2G. A larger input is worked on from disk."),
    ] = None
    scheduler: Annotated[
        str | None,
        _machine(metavar="WHERE", help="Run on Dask: an address, a scheduler file or local:N."),
    ] = None


@dataclass(frozen=True)
class Models:
    save_model: Annotated[
        str | None, _model(metavar="FILE", help="Keep the joint fit, as NPZ or HDF5.")
    ] = None
    model: Annotated[
        str | None,
        _model("--model", metavar="FILE", help="Place the columns with a saved fit."),
    ] = None


def settings_of(estimation: Estimation, models: Models, replicates: bool = False) -> Settings:
    return Settings(**given(estimation), **given(models), replicates=replicates)
