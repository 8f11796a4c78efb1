"""Other processes on this machine, for tasks too small for threads to share the interpreter."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from multiprocessing.connection import wait
from operator import call
from typing import TypeVar

from birctl.base.process import collect_rarely, reuse_freed_memory
from birctl.errors import DataError

T = TypeVar("T")


def in_processes(tasks: Sequence[Callable[[], T]], workers: int) -> Generator[T, None, None]:
    """The results in order. If the caller stops early, or is killed, so do the processes."""
    others = set(multiprocessing.active_children())
    # A fork would copy the locks of this process's other threads.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _begin)
    try:
        yield from pool.map(call, tasks)
    except BrokenExecutor:
        raise DataError(
            "a process that fitted some of the parts was killed, perhaps for want of memory; give "
            "fewer --threads"
        ) from None
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()
        pool.shutdown(cancel_futures=True)


def _begin() -> None:
    # A terminal sends Ctrl-C to every process, and only the first is to report it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_rarely()
    reuse_freed_memory()
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    wait([parent.sentinel])
    os._exit(1)
