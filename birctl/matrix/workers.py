"""Wait for Dask workers, and check that each can run birctl's tasks."""

from __future__ import annotations

from typing import Any

from birctl._version import __version__
from birctl.base.journal import LOST, Journal
from birctl.errors import DataError

LIBRARIES = "numpy", "scipy", "pyarrow", "h5py", "threadpoolctl"
# A task that takes this long makes the client look whether any worker is left.
PATIENCE_SECONDS = 3


class Workers:
    def __init__(self, client: Any, journal: Journal) -> None:
        self._client, self._journal = client, journal
        self._checked: set[str] = set()

    def wait(self, stage: str = "waiting for a Dask worker") -> None:
        """A batch queue may start workers late, so this waits for as long as it takes."""
        # An adaptive cluster starts a worker only for a task, and dropping this would stop it.
        self._demand = self._client.submit(int, pure=False)
        while not self._client.nthreads():
            self._journal.progress(stage, 0, None)
            try:
                self._client.wait_for_workers(1, timeout=1)
            except TimeoutError:
                continue
        self.check()

    def result(self, future: Any) -> Any:
        """Dask would wait in silence for a worker that may never come."""
        while not future.done():
            try:
                future.exception(timeout=PATIENCE_SECONDS)
            except TimeoutError:
                if not self._client.nthreads():
                    self.wait(LOST)
        return future.result()

    def check(self) -> None:
        """Of the workers that have joined since the last check."""

        # A local function is sent as its code, so it runs where birctl is absent.
        def lacks(version: str, libraries: tuple[str, ...]) -> str:
            from importlib.util import find_spec

            if absent := [name for name in ("birctl", *libraries) if not find_spec(name)]:
                return f"lacks {', '.join(absent)}"
            own = __import__("birctl").__version__
            return "" if own == version else f"has birctl {own}"

        if new := sorted(set(self._client.nthreads()) - self._checked):
            faults = self._client.run(lacks, __version__, LIBRARIES, workers=new, on_error="ignore")
            if not self._checked:
                faults["scheduler"] = self._client.run_on_scheduler(lacks, __version__, ("numpy",))
            for name, fault in faults.items():
                if fault:
                    who = name if name == "scheduler" else f"worker {name}"
                    raise DataError(f"the Dask {who} {fault}; install birctl {__version__} there")
            self._checked.update(new)
