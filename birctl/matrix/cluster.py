"""Blocks kept by Dask workers. The tasks are the same as on one machine."""

from __future__ import annotations

import json
import logging
import os
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, wait
from contextlib import ExitStack, contextmanager
from functools import partial
from operator import call
from typing import Any, TypeVar

from birctl.base.allotment import available_memory
from birctl.base.blas import serial_blas
from birctl.base.journal import WAITING, Journal
from birctl.base.text import counted
from birctl.errors import DataError, UsageError
from birctl.matrix.loading import Distribute, Loaders
from birctl.matrix.shuffle import packed, shuffled
from birctl.matrix.source import Source
from birctl.matrix.stores import Merge, Split, Store, pairwise_reduce

try:
    import cloudpickle
    import dask
    import distributed
    from distributed.comm.core import FatalCommClosedError
    from distributed.versions import VersionMismatchWarning

    from birctl.matrix.workers import (
        PATIENCE_SECONDS,
        Workers,
        answered,
        in_background,
        timeout_seconds,
    )
except ImportError as error:
    raise DataError(
        "--scheduler needs Dask; install the cluster extra, as in pip install '.[cluster]'"
    ) from error

T = TypeVar("T")

LOOPBACK = "127.0.0.1"
_LOGGERS = "distributed", "tornado", "asyncio"


class DaskStore(Store):
    """Each item is the result of a task, so Dask rebuilds what a lost worker held."""

    def __init__(self, client: Any, futures: Sequence[Any], workers: Workers) -> None:
        self._client, self._futures, self._workers = client, futures, workers

    def __len__(self) -> int:
        return len(self._futures)

    def run(self, task: Callable[..., T], jobs: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        ahead = 2 * max(1, sum(self._workers.running().values()))
        running: deque[Any] = deque()
        for future in self._submit(task, jobs):
            running.append(future)
            if len(running) > ahead:
                yield self._workers.result(running.popleft())
        while running:
            yield self._workers.result(running.popleft())

    def reduce(self, task: Callable[[Any], T], combine: Callable[[T, T], T]) -> T:
        join = partial(self._client.submit, combine, pure=False)
        result: T = self._workers.result(pairwise_reduce(join, self._each(task)))
        return result

    def derive(self, change: Callable[[Any], Any]) -> Store:
        return self._of(self._each(change))

    def regroup(self, split: Split, merge: Merge, count: int) -> Store:
        submit = partial(self._client.submit, pure=False)
        parcels = self._each(partial(packed, split))
        merged = self._of(shuffled(submit, self._gathered, parcels, merge, count))
        # Waiting here raises a fault in the data at the step that found it.
        deque(merged.map(type), maxlen=0)
        return merged

    def _gathered(self, futures: list[Any]) -> list[Any]:
        return list(map(self._workers.result, futures))

    def _of(self, futures: Sequence[Any]) -> DaskStore:
        return DaskStore(self._client, futures, self._workers)

    def _each(self, task: Callable[[Any], Any]) -> list[Any]:
        return list(self._submit(task, [(index,) for index in range(len(self))]))

    def _submit(self, task: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Iterator[Any]:
        """The task carries the model, so it is sent once; each job goes to its block's worker."""
        threads, shared = self._workers.running(), _sent(self._client, task)
        holders = self._workers.ask(partial(self._client.who_has, self._futures))
        homes = shared_out([holders.get(item.key, ()) for item in self._futures], threads)
        for index, *arguments in jobs:
            item, workers = self._futures[index], homes[index]
            yield self._client.submit(
                _call_serially,
                shared,
                item,
                *arguments,
                pure=False,
                workers=workers,
                allow_other_workers=workers is not None,
            )


def shared_out(holders: list[Sequence[str]], threads: dict[str, int]) -> list[str | None]:
    """The worker for each block: one that holds it, until that has its share by its threads.

    The other blocks move, so a worker that arrives late gets its part and then keeps it.
    """
    total, load = sum(threads.values()), dict.fromkeys(threads, 0)
    homes: list[str | None] = [None] * len(holders)

    def busyness(worker: str) -> float:
        return load[worker] / threads[worker]

    for at in sorted(range(len(holders)), key=lambda at: len(holders[at])):
        free = [
            name for name in holders[at] if name in load and busyness(name) < len(holders) / total
        ]
        if free:
            homes[at] = home = min(sorted(free), key=busyness)
            load[home] += 1
    for at in (at for at, home in enumerate(homes) if home is None and load):
        homes[at] = home = min(load, key=busyness)
        load[home] += 1
    return homes


@contextmanager
def connect(scheduler: str, journal: Journal) -> Iterator[Distribute]:
    """Yields what hands a matrix's pieces to the workers of an address, a file or `local:N`."""
    with ExitStack() as stack:
        stack.enter_context(_quiet_log())
        # A difference that matters gets a message of its own.
        stack.enter_context(
            warnings.catch_warnings(action="ignore", category=VersionMismatchWarning)
        )
        if scheduler.startswith("local:"):
            address = stack.enter_context(_local_cluster(scheduler)).scheduler_address
        else:
            address = _address(scheduler, journal)
        _check_security(address)
        seconds = timeout_seconds()
        try:
            opening = partial(distributed.Client, address, timeout=seconds, set_as_default=False)
            # Dask's timeout does not cover its handshake.
            client = answered(opening, journal, seconds + 1)
        except (OSError, ValueError) as error:
            cause = (
                f"no answer in {seconds:g} s"
                if isinstance(error, OSError)
                else str(error).splitlines()[0]
            )
            if isinstance(error, FatalCommClosedError) or isinstance(
                error.__cause__, FatalCommClosedError
            ):
                cause = "it does not accept the TLS certificates in Dask's configuration"
            raise DataError(
                f"cannot reach the Dask scheduler at {address} ({cause}); "
                "check the address and that it is running"
            ) from error
        stack.callback(lambda: wait([in_background(client.close)], PATIENCE_SECONDS))
        workers = Workers(client, journal)
        try:
            workers.wait()
            journal.note(f"on {counted(len(workers.running()), 'Dask worker')}")
            yield partial(_distribute, client, workers)
        except (
            distributed.KilledWorker,
            distributed.comm.CommClosedError,
            CancelledError,
        ) as error:
            raise DataError(
                f"the Dask cluster at {address} failed ({type(error).__name__}); see its logs, "
                "and if workers ran out of memory, lower --max-memory for smaller blocks"
            ) from error


def _call_serially(task: Callable[..., T], *arguments: Any) -> T:
    """A worker runs a task on each of its threads, as one machine does."""
    with serial_blas():
        return task(*arguments)


def _distribute(client: Any, workers: Workers, loaders: Loaders, source: Source) -> Store:
    """Loaders travel together where they share the labels, and a place in the file."""
    if source.is_private:
        futures = [_sent(client, load()) for load in loaders]
    elif source.is_shared and not source.errors:
        shared, numbers = _sent(client, loaders), range(len(loaders))
        futures = [client.submit(_load_one, shared, at, pure=False, priority=-at) for at in numbers]
    else:
        futures = [client.submit(call, _sent(client, load), pure=False) for load in loaders]
    return DaskStore(client, futures, workers)


def _load_one(loaders: Loaders, number: int) -> Any:
    return loaders[number]()


def _sent(client: Any, value: Any) -> Any:
    """As a task's result, which survives the loss of a worker; scattered data would not."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(cloudpickle.loads, cloudpickle.dumps(value), pure=False)


def _local_cluster(scheduler: str) -> Any:
    count = scheduler.removeprefix("local:")
    if not count.isdecimal() or int(count) < 1:
        raise UsageError(f"--scheduler local:N needs a number of workers, got {scheduler!r}")
    # Even without a dashboard each process serves HTTP, and older workers of LocalCluster do so on
    # every interface. So each is given its address here.
    private = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    if dask.config.get("distributed.comm.require-encryption"):
        for role in "client", "scheduler", "worker":
            _require_certificates(role, f"--scheduler {scheduler} under require-encryption")
        private |= {"protocol": "tls://", "security": distributed.Security()}
    memory = available_memory() // int(count)
    worker = private | {"nthreads": 1, "memory_limit": memory, "silence_logs": logging.CRITICAL}
    with dask.config.set({"distributed.scheduler.work-stealing": False}):
        return distributed.SpecCluster(
            scheduler={"cls": distributed.Scheduler, "options": private | {"port": 0}},
            workers={at: {"cls": distributed.Nanny, "options": worker} for at in range(int(count))},
            silence_logs=logging.CRITICAL,
        )


def _check_security(address: str) -> None:
    if address.startswith(("tls://", "wss://")):
        _require_certificates("client", f"the scheduler at {address}")
    elif dask.config.get("distributed.comm.require-encryption"):
        raise DataError(
            f"Dask's configuration requires encryption, and {address} has none; give a tls:// "
            "address"
        )


def _require_certificates(role: str, subject: str) -> None:
    remedy = f"set ca-file and the {role}'s cert and key in Dask's distributed.comm.tls"
    try:
        context = distributed.Security().get_connection_args(role)["ssl_context"]
    except (OSError, ValueError) as error:
        raise DataError(
            f"{subject} needs TLS certificates, which cannot be loaded ({error}); {remedy}"
        ) from error
    if context is None:
        raise DataError(f"{subject} needs TLS certificates; {remedy}")


def _address(scheduler: str, journal: Journal) -> str:
    """A scheduler that starts beside this command may not have written its file yet."""
    if not os.path.exists(scheduler) and ":" in scheduler:
        return scheduler
    seconds, began = timeout_seconds(), time.monotonic()
    while time.monotonic() - began < seconds and not (
        os.path.exists(scheduler) and os.path.getsize(scheduler)
    ):
        journal.progress(
            f"{WAITING} the scheduler file {scheduler}, for up to {seconds:g} s", 0, None
        )
        time.sleep(0.1)
    try:
        with open(scheduler, encoding="utf-8") as file:
            return str(json.load(file)["address"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it names no address"
        raise DataError(
            f"{scheduler}: cannot be used as a Dask scheduler file ({cause}); "
            "give the file that the scheduler wrote, HOST:PORT or local:N"
        ) from error


@contextmanager
def _quiet_log() -> Iterator[None]:
    """A failure reaches the user as one message, without Dask's own account of it."""
    # Some of its loggers have a level of their own, and its event loop has two more.
    names = [name for name in logging.root.manager.loggerDict if name.startswith(_LOGGERS)]
    levels = {logger: logger.level for logger in map(logging.getLogger, [*_LOGGERS, *names])}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
