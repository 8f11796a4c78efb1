"""The CPUs and the memory that this process may use: the machine's, its cgroups' and SLURM's."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

OWN_CGROUPS, CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available_cpus() -> int:
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [affinity or 1, *_slurm("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")]
    for folder in _cgroups("cpu"):
        words = _words(folder, "cpu.max") or _words(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            limits.append(math.ceil(int(words[0]) / int(words[1])))
    return min(limits)


def available_memory() -> int:
    """In bytes."""
    limits = [2**40]  # for a system that does not tell
    with suppress(AttributeError, OSError, ValueError):
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for folder in _cgroups("memory"):
        words = _words(folder, "memory.max") or _words(folder, "memory.limit_in_bytes")
        limits += [int(word) for word in words if word.isdecimal()]
    with suppress(ImportError):  # Windows has no `ulimit -v`
        import resource

        limits += [size for size in resource.getrlimit(resource.RLIMIT_AS)[:1] if size > 0]
    cpus = _slurm("SLURM_CPUS_ON_NODE", "SLURM_CPUS_PER_TASK")
    by_cpu = [size * count for size in _slurm("SLURM_MEM_PER_CPU") for count in cpus]
    return min(limits + [size << 20 for size in _slurm("SLURM_MEM_PER_NODE") or by_cpu])


def _slurm(*names: str) -> list[int]:
    """The first of these variables that is set to a number above 0, if any."""
    values = (os.environ.get(name, "") for name in names)
    return [int(value) for value in values if value.isdecimal() and int(value)][:1]


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of all above it, under version 1 or 2."""
    for line in _words(OWN_CGROUPS.parent, OWN_CGROUPS.name) or ["0::/"]:
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            root = CGROUP_ROOT / controller if controllers else CGROUP_ROOT
            yield from (root / folder for folder in (own, *own.parents))


def _words(folder: Path, *names: str) -> list[str]:
    try:
        return [word for name in names for word in (folder / name).read_text().split()]
    except (OSError, ValueError):
        return []


def threads_for(asked: int | None) -> int:
    return asked or available_cpus()
