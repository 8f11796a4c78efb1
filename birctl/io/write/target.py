"""A reserved output: its name in messages, its place and its format."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from birctl.io.formats import Format
from birctl.io.write.files import File, Folder
from birctl.io.write.naming import Encoding
from birctl.io.write.streams import Stream

P = TypeVar("P", bound=File | Folder | Stream)


@dataclass(frozen=True)
class _Reserved(Generic[P]):
    name: str
    place: P

    @property
    def is_terminal(self) -> bool:
        return self.place.is_terminal

    @property
    def is_stream(self) -> bool:
        """Whether what is written arrives at once, rather than on commit."""
        return isinstance(self.place, Stream)


@dataclass(frozen=True)
class BytesTarget(_Reserved[File | Stream]):
    """The place of a plot or a report."""


@dataclass(frozen=True)
class Target(_Reserved[File | Folder | Stream]):
    """The place and format of a record."""

    encoding: Encoding

    @property
    def format(self) -> Format:
        return self.encoding.format

    @property
    def is_folder(self) -> bool:
        return isinstance(self.place, Folder)

    @property
    def file(self) -> File | Stream:
        """The place, for a format that never comes as a folder."""
        assert not isinstance(self.place, Folder)
        return self.place
