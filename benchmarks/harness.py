"""Run whole processes, and print tables."""

import os
import platform
import subprocess
import sys
import time
from importlib.metadata import version
from typing import NamedTuple

BIRCTL = sys.executable, "-m", "birctl"
# A child's peak memory starts at its parent's size, so a small process stands between them.
METER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def measure(*command, repeats=1):
    """The median run's wall time and peak resident memory."""
    costs = []
    for _ in range(repeats):
        output = subprocess.check_output([sys.executable, "-c", METER, *map(str, command)])
        seconds, peak = map(float, output.split())
        costs.append(Cost(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)))
    return sorted(costs)[len(costs) // 2]


def birctl(*arguments, repeats=1):
    return measure(*BIRCTL, *arguments, "--quiet", repeats=repeats)


def seconds_of(work, repeats=5):
    """The median time of a call in this process."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return sorted(times)[repeats // 2]


def print_machine(*packages):
    versions = ", ".join(f"{name} {version(name)}" for name in ("birctl", "numpy", *packages))
    machine = f"{os.cpu_count()} CPUs, {platform.machine()}"
    print(f"{machine}, Python {platform.python_version()}, {versions}")


def print_table(header, lines):
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for line in lines:
        print("| " + " | ".join(line) + " |", flush=True)
