"""Where blocks live between passes: in memory or on disk. `cluster.py` adds Dask workers."""

from __future__ import annotations

import functools
import pickle
import tempfile
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from birctl.base.parallel import ordered_map
from birctl.errors import DataError

T = TypeVar("T")
Split = Callable[[Any], dict[int, Any]]
Merge = Callable[[int, list[Any]], Any]


class Store(ABC):
    """An ordered list of items. Tasks go to the items, and must pickle."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def run(self, task: Callable[..., T], jobs: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        """`task(item, *arguments)` for each job `(index of the item, *arguments)`, in order."""

    @abstractmethod
    def derive(self, change: Callable[[Any], Any]) -> Store:
        """A store of `change(item)` for each item."""

    @abstractmethod
    def regroup(self, split: Split, merge: Merge, count: int) -> Store:
        """Repartition: `split` an item into fragments by group, then `merge` each group's."""

    def map(self, task: Callable[[Any], T]) -> Iterator[T]:
        return self.run(task, [(index,) for index in range(len(self))])

    def reduce(self, task: Callable[[Any], T], combine: Callable[[T, T], T]) -> T:
        return pairwise_reduce(combine, self.map(task))


def pairwise_reduce(combine: Callable[[T, T], T], items: Iterable[T]) -> T:
    """Combine neighbours in one fixed tree, so that every store rounds its sums alike."""
    pending: list[T] = []
    for count, item in enumerate(items, 1):
        while count % 2 == 0:
            item, count = combine(pending.pop(), item), count // 2
        pending.append(item)
    return functools.reduce(lambda right, left: combine(left, right), reversed(pending))


class MemoryStore(Store):
    def __init__(self, items: Sequence[Any], threads: int = 1) -> None:
        self._items = items
        self._threads = threads

    def __len__(self) -> int:
        return len(self._items)

    def run(self, task: Callable[..., T], jobs: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        return ordered_map(lambda job: task(self._items[job[0]], *job[1:]), jobs, self._threads)

    def derive(self, change: Callable[[Any], Any]) -> Store:
        return MemoryStore(list(self.map(change)), self._threads)

    def regroup(self, split: Split, merge: Merge, count: int) -> Store:
        groups: dict[int, list[Any]] = {group: [] for group in range(count)}
        for fragments in self.map(split):
            for group, fragment in fragments.items():
                groups[group].append(fragment)
        merged = ordered_map(lambda at: merge(at, groups.pop(at)), range(count), self._threads)
        return MemoryStore(list(merged), self._threads)


class DiskStore(Store):
    """Items that are loaded, and changed, anew for every pass."""

    def __init__(self, loaders: Sequence[Callable[[], Any]], threads: int = 1) -> None:
        self._loaders = loaders
        self._threads = threads

    def __len__(self) -> int:
        return len(self._loaders)

    def run(self, task: Callable[..., T], jobs: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        return ordered_map(lambda job: task(self._loaders[job[0]](), *job[1:]), jobs, self._threads)

    def derive(self, change: Callable[[Any], Any]) -> Store:
        def changed(load: Callable[[], Any]) -> Any:
            return change(load())

        return DiskStore(
            [functools.partial(changed, load) for load in self._loaders], self._threads
        )

    def regroup(self, split: Split, merge: Merge, count: int) -> Store:
        scattered, gathered = _Spool(), _Spool()
        groups: list[list[Callable[[], Any]]] = [[] for _ in range(count)]

        def scatter(item: Any) -> dict[int, Callable[[], Any]]:
            return {group: scattered.keep(fragment) for group, fragment in split(item).items()}

        def gather(group: int) -> Callable[[], Any]:
            return gathered.keep(merge(group, [load() for load in groups[group]]))

        for loaders in self.map(scatter):
            for group, load in loaders.items():
                groups[group].append(load)
        return DiskStore(list(ordered_map(gather, range(count), self._threads)), self._threads)


class _Spool:
    """Objects in a file without a name, which no kind of exit can leave behind."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - lives as long as its loaders
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.raw.close)

    def keep(self, item: Any) -> Callable[[], Any]:
        with self._lock:
            try:
                offset = self._file.seek(0, 2)
                pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
                self._file.flush()
            except OSError as error:
                raise DataError(
                    f"cannot keep blocks in {tempfile.gettempdir()}: {error.strerror}; "
                    "set TMPDIR to a folder with more room, or raise --max-memory"
                ) from error
        return functools.partial(self._load, offset)

    def _load(self, offset: int) -> Any:
        with self._lock:
            self._file.seek(offset)
            return pickle.load(self._file)
