"""Threads on one machine. numpy releases the interpreter lock in all the heavy steps."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


# Set by a signal. No thread can be ended from outside, so a long task looks at it now and then.
STOPPING = threading.Event()


def end_if_stopping() -> None:
    """Raise in a pool's thread, whose result nobody waits for any more."""
    if STOPPING.is_set() and threading.current_thread() is not threading.main_thread():
        raise CancelledError


def ordered_map(task: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """`map` on threads, in order, and never far ahead of the consumer, which bounds memory."""
    jobs = list(items)
    if threads == 1 or len(jobs) < 2:
        yield from map(task, jobs)
        return
    pool = ThreadPoolExecutor(threads)
    running: deque[Future[R]] = deque()
    try:
        for job in jobs:
            running.append(pool.submit(task, job))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def slices(count: int, size: int) -> list[slice]:
    """Cut `range(count)` into equal runs of at most `size`."""
    parts = max(1, -(-count // max(1, size)))
    return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
