"""Open an HDF5 file and reach its data sets without leaving it or reading made-up values."""

import math
import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from birctl.base.arrays import Array, Meta
from birctl.errors import DataError
from birctl.io.read.files import InputFile, reading
from birctl.io.read.limits import check_fits
from birctl.io.read.meta import parse_meta
from birctl.io.read.stored.choice import as_text

_FILTER_NAMES = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32015: "Zstandard", 32026: "Blosc2"}


@contextmanager
def open_hdf5(file: InputFile) -> Iterator[h5py.File]:
    with reading(file.name, "HDF5", file.version), _opened(file.path) as root:
        yield root


def _opened(path: Path) -> h5py.File:
    """A reader needs no lock, and some cluster file systems have none to give.

    But HDF5 shares a file that this process already has open, and only under the same settings.
    """
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")


def text_attribute(node: h5py.HLObject, name: str) -> str:
    value = node.attrs.get(name)
    return as_text(value) if isinstance(value, str | bytes) else ""


class Contents:
    """The groups and data sets of an open file, by path. Links out of it are not followed."""

    def __init__(self, file: InputFile, root: h5py.File) -> None:
        self.file = file
        self.groups: dict[str, h5py.Group] = {}
        self.sets: dict[str, h5py.Dataset] = {}
        self.outside: dict[str, str] = {}
        self.aliases: dict[str, str] = {}
        self._walk("", root, set())

    def _walk(self, path: str, group: h5py.Group, seen: set[h5py.Group]) -> None:
        self.groups[path] = group
        seen.add(group)
        for name in group:
            inner, link = posixpath.join(path, name), group.get(name, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                self.outside[inner] = link.filename
            elif isinstance(link, h5py.SoftLink):
                target = posixpath.normpath(posixpath.join("/", path, link.path))
                self.aliases[inner] = target.strip("/")
            elif isinstance(node := group[name], h5py.Dataset):
                self.sets[inner] = node
            # MATLAB keeps the contents of cells and objects in groups named #refs# and the like.
            elif isinstance(node, h5py.Group) and node not in seen and not name.startswith("#"):
                self._walk(inner, node, seen)

    def resolve(self, key: str) -> str:
        """The path behind a soft link. Raises if it leads out of the file."""
        key = self.aliases.get(key, key)
        for link, target in self.outside.items():
            if key == link or key.startswith(link + "/"):
                raise DataError(
                    f"{self.file.name}: {link!r} is an external link to {target!r}, which is not "
                    "followed; give that file itself"
                )
        return key

    def checked(self, key: str) -> h5py.Dataset:
        """A data set whose values can be read rightly."""
        data = self.sets[self.resolve(key)]
        title = f"{self.file.name}: {key!r}"
        if data.external:
            raise DataError(f"{title} is stored in external files; copy it in with h5repack")
        settings = data.id.get_create_plist()
        for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                raise DataError(
                    f"{title} needs the missing filter {_FILTER_NAMES.get(code, code)}; point "
                    "HDF5_PLUGIN_PATH at it, or save the data with gzip compression"
                )
        if data.is_virtual:
            _check_sources(title, data, self.file.path)
        return data

    def load(self, key: str) -> Array:
        data = self.checked(key)
        size = (data.size or 0) * max(data.dtype.itemsize, 8)
        check_fits(f"{self.file.name}: {key!r} of shape {data.shape}", size, "check the file")
        return np.asarray(data[()])

    def meta(self) -> Meta:
        data = self.sets.get("meta")
        if data is None or data.shape != () or data.dtype.kind not in "SO":
            return {}
        return parse_meta(self.file.name, as_text(self.load("meta").item()))


def _check_sources(title: str, data: h5py.Dataset, path: Path) -> None:
    """HDF5 gives the fill value, without complaint, for a source that it cannot find."""
    for source in data.virtual_sources():
        other = path if source.file_name == "." else path.parent / source.file_name
        try:
            with _opened(other) as root:
                found = isinstance(root.get(source.dset_name), h5py.Dataset)
        except OSError:
            found = False
        if not found:
            raise DataError(
                f"{title} is a virtual data set whose source {source.dset_name!r} in "
                f"{source.file_name!r} is missing; restore it beside this file"
            )


def is_fully_written(data: h5py.Dataset) -> bool:
    """Whether every value was stored, so that none is merely the fill value."""
    if data.is_virtual:
        mapped = sum(source.vspace.get_select_npoints() for source in data.virtual_sources())
        return bool(mapped >= data.size)
    if data.chunks is None:
        return bool(data.id.get_storage_size() > 0)
    counts = (-(-size // chunk) for size, chunk in zip(data.shape, data.chunks, strict=True))
    return bool(data.id.get_num_chunks() >= math.prod(counts))
