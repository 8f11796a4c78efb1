"""Settings of the whole process, which suit a command and not a library."""

import contextlib
import gc
import os
import sys

# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, with the bytes of freed memory to keep for reuse.
_KEPT_MEMORY = {-1: 64 << 20, -3: 16 << 20}


def collect_rarely() -> None:
    """Imports make many objects and no garbage, so collecting as often as usual slows the start."""
    gc.set_threshold(100_000)


def keep_blas_serial() -> None:
    """Before numpy loads. birctl has its own threads, and OpenBLAS's would spin as they start."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def reuse_freed_memory() -> None:
    """Otherwise each large temporary array is mapped anew, and pays for every page it uses."""
    if sys.platform == "linux":
        import ctypes

        with contextlib.suppress(OSError, AttributeError):
            for option, size in _KEPT_MEMORY.items():
                ctypes.CDLL(None).mallopt(option, size)


def skip_last_collection() -> None:
    """Before the process ends, when all its memory goes back anyway."""
    gc.freeze()
