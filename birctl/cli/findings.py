"""The report of `evaluate`, for a terminal, a text file or a program."""

from __future__ import annotations

import io
import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

from rich.console import Console, RenderableType
from rich.text import Text

from birctl.base.arrays import Meta
from birctl.base.text import name_some, printable
from birctl.cli.preview import text_table
from birctl.core.evaluation.findings import ERROR_CAP
from birctl.results import Evaluation

WORST_ROWS = 5
TRUTH_NAMES = {
    "cdf_loss": "worst row's CDF loss",
    "entry_loss": "largest squared error",
    "rmse": "RMSE of all entries",
    "rank_error": "RMS error of rank / n",
    "phi_loss": "largest error of phi",
}


def as_json(report: Evaluation) -> bytes:
    return _json(_content(report))


def of_parts(meta: Meta, reports: Sequence[Evaluation], is_json: bool) -> bytes:
    """Under --each. `meta` lists the parts."""
    pairs = [(part["part"], report) for part, report in zip(meta["parts"], reports, strict=True)]
    if is_json:
        return _json({"meta": meta, "parts": [{"part": x, **_content(own)} for x, own in pairs]})
    sections = []
    for part, report in pairs:
        title = printable(", ".join(f"{name} {value}" for name, value in part.items()))
        sections.append(f"{title}\n{'=' * 80}\n".encode() + as_text(report))
    return b"\n".join(sections)


def _content(report: Evaluation) -> dict[str, Any]:
    return {name: value for name, value in vars(report).items() if value is not None}


def _json(content: dict[str, Any]) -> bytes:
    return (json.dumps(content, indent=2, allow_nan=False) + "\n").encode()


def as_text(report: Evaluation) -> bytes:
    text = io.StringIO()
    show(report, Console(file=text, width=80, color_system=None))
    return "".join(line.rstrip() + "\n" for line in text.getvalue().splitlines()).encode()


def show(report: Evaluation, console: Console | None = None) -> None:
    console = console or Console()
    for at, (title, *parts) in enumerate(_sections(report)):
        console.print(Text("\n" * bool(at) + str(title), "bold"), *parts, sep="\n")


def _sections(report: Evaluation) -> Iterator[list[RenderableType]]:
    methods = [
        [name, row["error"], row["rmse"], _Percent(row["explained"])]
        for name, row in report.methods.items()
    ]
    coverage = report.coverage
    yield [
        f"Errors on {coverage['cells']:,} held-out cells",
        text_table(["method", "RMSE / row sd", "RMSE", "explained"], methods),
        Text(
            f"A row's sd leaves out wild values; 'explained' caps errors at {ERROR_CAP:g} sd.",
            "dim",
        ),
        Text(f"{coverage['level']:.0%} intervals held {coverage['covered']:.1%} of them."),
    ]
    if (reliability := report.reliability) is not None:
        yield [
            "The order",
            Text(
                f"Its reliability is {reliability:.2f}, from two halves of each item's cells: "
                f"expect a correlation of about {reliability**0.5:.2f} with the true order."
            ),
        ]
    yield _of_new_rows(report) if "bias" in report.rows[0] else _worst_rows(report)
    if falling := [row["label"] for row in report.rows if row["backwards"]]:
        yield ["Rows that run backwards", Text(printable(name_some(falling, 10)))]
    if report.outliers:
        cells = [list(cell.values()) for cell in report.outliers]
        header = ["row", "col", "value", "expected", "sds off"]
        yield ["Most surprising cells (typing errors?)", text_table(header, cells)]
    if report.truth:
        losses = [[TRUTH_NAMES[name], value] for name, value in report.truth.items()]
        yield ["Against the truth", text_table(["loss", report.meta["settings"]["method"]], losses)]
    yield ["Verdict", Text(report.verdict)]


def _worst_rows(report: Evaluation) -> list[RenderableType]:
    worst = [
        [row["label"], _Percent(row["explained"]), row["sigma"], row["count"]]
        for row in report.rows[:WORST_ROWS]
    ]
    return ["Rows that fit worst", text_table(["row", "explained", "sigma", "cells"], worst)]


def _of_new_rows(report: Evaluation) -> list[RenderableType]:
    rows = [row for row in report.rows if row["bias"] is not None]
    rows.sort(key=lambda row: -math.hypot(row["bias"], row["spread"]))
    lines = [
        [
            row["label"],
            round(row["bias"], 2),
            round(row["spread"], 2),
            _Percent(row["covered"]),
            row["count"],
        ]
        for row in rows[: 2 * WORST_ROWS]
    ]
    table = text_table(["row", "bias", "spread", "covered", "cells"], lines)
    return [
        "Rows that fit worst",
        table,
        Text("In saved sigmas: a sound row has a bias near 0 and a spread a little over 1.", "dim"),
    ]


class _Percent:
    """Set as a number is, at the right of its column."""

    def __init__(self, share: float | None) -> None:
        self._share = share

    def __str__(self) -> str:
        return "" if self._share is None else f"{max(self._share, 0):.0%}"
