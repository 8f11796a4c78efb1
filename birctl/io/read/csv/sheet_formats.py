"""The number formats that change what a cell seems to hold: percentages, and codes like 00007."""

import re
import zipfile
from decimal import Decimal
from typing import NamedTuple
from xml.etree import ElementTree

_BUILT_IN = {"9": "0%", "10": "0.00%"}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
# A format of two zeros also serves for measurements, such as minutes.
_LEAST_CODE_DIGITS = 3


class NumberFormat(NamedTuple):
    """A percentage with so many `digits` after its point, or else a code of so many digits."""

    is_percent: bool
    digits: int

    @classmethod
    def of_text(cls, text: str) -> "NumberFormat | None":
        """From a number as it is shown, or from a format such as `0.0%`, which looks like one."""
        if match := re.search(r"[0-9#](?:[.,]([0-9]*))?#*\s*%", text):
            return cls(True, len(match[1] or ""))
        is_code = re.fullmatch(r"0[0-9]+", text) and len(text) >= _LEAST_CODE_DIGITS
        return cls(False, len(text)) if is_code else None

    def shown(self, value: float) -> str:
        """With more digits than the format has, where fewer would change the value."""
        exact = Decimal(f"{value:.15g}")
        if not self.is_percent:
            return f"{exact:0{self.digits}f}"
        percent = exact.scaleb(2)
        return f"{percent:.{max(self.digits, -int(percent.as_tuple().exponent))}f}%"


def excel_styles(archive: zipfile.ZipFile) -> dict[bytes, NumberFormat]:
    """By the number that a cell gives as its style."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = _BUILT_IN | {
        each.get("numFmtId", ""): each.get("formatCode", "")
        for each in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    found = {}
    for number, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
        code = _LITERAL.sub("", codes.get(style.get("numFmtId", ""), "")).partition(";")[0]
        if shown := NumberFormat.of_text(code):
            found[b"%d" % number] = shown
    return found
