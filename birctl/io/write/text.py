"""The way out for all delimited text: compressed if asked, and harmless on a terminal."""

import codecs
import re
import zlib
from collections.abc import Iterator

from birctl.base.text import printable
from birctl.io.write.place import Chunks
from birctl.io.write.target import Target

_MAY_STEER = re.compile(r"[^\t\n\r -~]+|\r(?!\n)")


def send_text(target: Target, chunks: Chunks) -> None:
    """For a terminal, the chunks must be UTF-8 and end with their lines."""
    if target.is_terminal:
        texts = codecs.iterdecode(map(bytes, chunks), "utf-8")
        chunks = (_MAY_STEER.sub(lambda found: printable(found[0]), x).encode() for x in texts)
    target.file.send(_gzipped(chunks) if target.encoding.gzipped else chunks)


def _gzipped(chunks: Chunks) -> Iterator[bytes]:
    """Compress with no name or time in the header. Higher levels gain little on digits."""
    packer = zlib.compressobj(level=1, wbits=16 + zlib.MAX_WBITS)
    yield from map(packer.compress, chunks)
    yield packer.flush()
