"""A Markdown table as delimited text. Its lines keep their numbers."""

import re
from dataclasses import replace

from birctl.base.codes import coded
from birctl.io.labels import csv_line
from birctl.io.read.csv.encoding import Text

_RULE = re.compile(rb"(?m)^(?=.*\|) *\|?(?: *:?-+:? *\|)+(?: *:?-+:? *)? *\r?$")
_LINK = re.compile(r"!?\[([^\]]*)\]\([^)]*\)")
_EMPHASIS = re.compile(r"(\*{1,3}|_{1,2}|`)(.+)\1")
_TAG = re.compile(r"</?(b|i|u|em|strong|ins)>")
# The rule under the header is looked for this far down.
_SEARCHED_BYTES = 1 << 16


def from_markdown(text: Text) -> Text:
    """The first table, or `text` itself if it holds none."""
    start = text.data[:_SEARCHED_BYTES]
    if b"-|" not in start.replace(b" ", b"").replace(b":", b"") or not (
        rule := _RULE.search(start)
    ):
        return text
    lines, top = bytes(text.data).decode().split("\n"), start.count(b"\n", 0, rule.start())
    if top == 0 or "|" not in lines[top - 1] or _is_plain_row(lines[top - 1], lines[top]):
        return text
    end = next((at for at in range(top, len(lines)) if "|" not in lines[at]), len(lines))
    rows = [_cells(lines[top - 1]), [], *map(_cells, lines[top + 1 : end])]
    table = "\n" * (top - 1) + "".join(csv_line(row, "\t") for row in rows)
    warnings = text.warnings
    if _RULE.search("\n".join(lines[end:]).encode()):
        warnings += (
            coded(
                "unclear-layout",
                f"only the first table was read, up to line {end}; keep each in its own file",
            ),
        )
    return replace(text, data=table.encode(), delimiter="\t", note="Markdown", warnings=warnings)


def _is_plain_row(header: str, rule: str) -> bool:
    """In a file delimited by bars, `-|-` may be a line of missing values."""
    return "--" not in rule and ":" not in rule and not header.lstrip().startswith("|")


def _cells(line: str) -> list[str]:
    cells = re.split(r"(?<!\\)\|", re.sub(r"^\||(?<!\\)\|$", "", line.strip()))
    return [_unmarked(cell.replace("\\|", "|").strip()) for cell in cells]


def _unmarked(cell: str) -> str:
    cell = _TAG.sub("", _LINK.sub(r"\1", cell))
    return _unmarked(inner[2]) if (inner := _EMPHASIS.fullmatch(cell)) else cell.replace("**", "")
