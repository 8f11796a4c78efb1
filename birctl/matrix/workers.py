"""Wait for a Dask cluster without hanging in silence, and check that it can run birctl's tasks."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from inspect import signature
from typing import Any, TypeVar

import dask
import distributed
from dask.utils import parse_timedelta

from birctl._version import __version__
from birctl.base.journal import LOST, WAITING, Journal
from birctl.errors import DataError

T = TypeVar("T")

LIBRARIES = "numpy", "scipy", "pyarrow", "h5py", "threadpoolctl"
# An answer that takes this long makes the client look for the reason.
PATIENCE_SECONDS = 3
TIMEOUT_SETTING = "distributed.comm.timeouts.connect"


def timeout_seconds() -> float:
    """As Dask is configured."""
    return float(parse_timedelta(dask.config.get(TIMEOUT_SETTING)))


def in_background(call: Callable[[], T]) -> Future[T]:
    """Many of Dask's calls have no timeout. A thread that is left waiting ends with the process."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future


def answered(call: Callable[[], T], journal: Journal, seconds: float) -> T:
    """What the scheduler answers. Raises TimeoutError after so many `seconds`."""
    answer, deadline = in_background(call), time.monotonic() + seconds
    while not wait([answer], min(PATIENCE_SECONDS, seconds)).done:
        if time.monotonic() >= deadline:
            raise TimeoutError
        journal.progress(
            f"{WAITING} the Dask scheduler to answer, for up to {seconds:g} s", 0, None
        )
    return answer.result()


class Workers:
    def __init__(self, client: Any, journal: Journal) -> None:
        self._client, self._journal, self._seconds = client, journal, timeout_seconds()
        self._checked: set[str] = set()

    def ask(self, call: Callable[[], T]) -> T:
        """For a call that needs only the scheduler. A large graph may keep that busy a while."""
        try:
            return answered(call, self._journal, 2 * self._seconds)
        except TimeoutError:
            raise DataError(
                f"the Dask scheduler has not answered for {2 * self._seconds:g} s; see its log, or "
                f"if it is only slow, raise Dask's {TIMEOUT_SETTING}"
            ) from None

    def wait(self, stage: str = f"{WAITING} a Dask worker") -> None:
        """A batch queue may start workers late, so this waits for as long as it takes."""
        self._check_versions()
        # An adaptive cluster starts a worker only for a task, and dropping this would stop it.
        self._demand = self._client.submit(int, pure=False)
        began = time.monotonic()
        while not self._described():
            if stage == LOST or time.monotonic() - began > PATIENCE_SECONDS:
                self._journal.progress(stage, 0, None)
            time.sleep(0.1)
        self.running()

    def running(self) -> dict[str, int]:
        """The threads of each worker that Dask has not paused. One that is new is checked first."""
        described = self._described()
        if described.keys() - self._checked:
            self._check_versions()
        return {
            name: each["nthreads"] for name, each in described.items() if each["status"] != "paused"
        }

    def result(self, future: Any) -> Any:
        """Dask would wait in silence for a worker that has gone, or that it has paused."""
        answer, moving = in_background(future.result), time.monotonic()
        while not wait([answer], PATIENCE_SECONDS).done:
            if not (described := self._described()):
                self.wait(LOST)
            elif stuck := self._stuck(described):
                self._await_resumption(stuck, time.monotonic() - moving)
                continue
            moving = time.monotonic()
        return answer.result()

    def _described(self) -> dict[str, Any]:
        # Since Dask 2025.4 only the first few workers are described, unless all are asked for.
        every = (
            {"n_workers": -1}
            if "n_workers" in signature(distributed.Scheduler.identity).parameters
            else {}
        )
        found = self.ask(partial(self._client.sync, self._client.scheduler.identity, **every))
        return dict(found["workers"])

    def _stuck(self, described: dict[str, Any]) -> str | None:
        """A paused worker that holds up the work."""
        paused = sorted(name for name, each in described.items() if each["status"] == "paused")
        if len(paused) == len(described):
            return paused[0]
        tasks = self.ask(self._client.processing) if paused else {}
        return next((name for name in paused if tasks.get(name)), None)

    def _await_resumption(self, worker: str, waited: float) -> None:
        if waited > self._seconds:
            raise DataError(
                f"Dask has kept the worker {worker} paused for {self._seconds:g} s, since it is "
                "short of memory; give the workers more, or lower --max-memory for smaller blocks"
            )
        stage = f"{WAITING} a Dask worker that is paused for memory, for up to {self._seconds:g} s"
        self._journal.progress(stage, 0, None)

    def _check_versions(self) -> None:
        """Dask's own report comes first: our function is bytecode, and crashes another Python."""
        found = self.ask(self._client.get_versions)
        ours = found["client"]["packages"]
        for who, each in _hosts(found["scheduler"], found["workers"]):
            if fault := _other_platform(each.get("packages", ours), ours):
                raise DataError(f"the Dask {who} {fault}")
        names, workers = ("birctl", *LIBRARIES), list(found["workers"])
        report = _importer()
        on_scheduler = self.ask(partial(self._client.run_on_scheduler, report, names[:2]))
        ask_workers = partial(self._client.run, report, names, workers=workers, on_error="ignore")
        for who, has in _hosts(on_scheduler, self.ask(ask_workers) if workers else {}):
            if has["birctl"] not in (__version__, None):
                raise DataError(
                    f"the Dask {who} has birctl {has['birctl']}; "
                    f"install birctl {__version__} there, as here"
                )
            if absent := ", ".join(name for name in has if has[name] is None):
                raise DataError(
                    f"the Dask {who} lacks {absent}; install birctl {__version__} there"
                )
        self._checked.update(workers)


def _hosts(scheduler: T, workers: dict[str, T]) -> list[tuple[str, T]]:
    return [("scheduler", scheduler), *((f"worker {at}", workers[at]) for at in sorted(workers))]


def _other_platform(has: dict[str, str], ours: dict[str, str]) -> str | None:
    for name, parts in ("python", 2), ("distributed", None):
        there, here = (".".join(each[name].split(".")[:parts]) for each in (has, ours))
        if there != here:
            shown = "Python" if name == "python" else name
            return f"has {shown} {there}; install {shown} {here} there, as here"
    return None


def _importer() -> Callable[[tuple[str, ...]], dict[str, str | None]]:
    """A local function is sent whole, so it also runs where birctl is absent."""

    def versions(names: tuple[str, ...]) -> dict[str, str | None]:
        from importlib import import_module

        found: dict[str, str | None] = dict.fromkeys(names)
        for name in names:
            try:
                found[name] = import_module(name).__version__
            except ImportError:
                continue
        return found

    return versions
