"""The page of `report`: one HTML file that needs no network, and no script to be read."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.resources import files

from jinja2 import Environment, StrictUndefined

from birctl._version import __version__
from birctl.base.codes import CODES, code_of
from birctl.base.text import as_percent, counted
from birctl.page.content import Section, section, shown

__all__ = ["Section", "rendered", "section"]


def rendered(
    name: str, sections: Sequence[tuple[str, Section]], warnings: Sequence[str], command: str
) -> bytes:
    """Each of the `sections` has a title, which is empty unless the table has parts."""
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(percent=as_percent, counted=counted, shown=shown)
    sources = {
        suffix: files(__name__).joinpath(f"page.{suffix}").read_text("utf-8")
        for suffix in ("html", "css", "js")
    }
    page = environment.from_string(sources["html"]).render(
        name=name,
        sections=sections,
        warnings=[(CODES[code_of(text) or ""], text) for text in warnings],
        command=command,
        version=__version__,
        style=sources["css"],
        script=sources["js"],
    )
    return page.encode("utf-8", "backslashreplace")
