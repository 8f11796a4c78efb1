"""Blocks run on birctl's own threads, each with a serial BLAS, so `threads` counts them all."""

from functools import cache
from threading import Lock
from typing import Any


class _Limit:
    """The limit is the process's, so the first caller sets it and the last one lifts it."""

    def __init__(self) -> None:
        import numpy  # noqa: F401 - its BLAS must be loaded to be found
        from threadpoolctl import ThreadpoolController

        self._controller, self._lock = ThreadpoolController(), Lock()
        self._callers = 0
        self._set: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._set = self._controller.limit(limits=1, user_api="blas")
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._set.restore_original_limits()


@cache
def serial_blas() -> _Limit:
    return _Limit()
