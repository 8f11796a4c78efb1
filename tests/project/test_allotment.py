"""CPUs and memory under cgroups and SLURM, on made-up trees."""

import os

import pytest

from birctl.base import allotment


@pytest.mark.parametrize(
    ("own", "files", "variables", "expected"),
    [
        (
            "0::/a/b",
            {"a/cpu.max": "250000 100000", "a/b/cpu.max": "max 100000", "a/b/memory.max": "4096"},
            {},
            (3, 4096),
        ),
        (
            "4:cpu,cpuacct:/a\n3:memory:/a/b",
            {
                "cpu/a/cpu.cfs_quota_us": "50000",
                "cpu/a/cpu.cfs_period_us": "100000",
                "memory/a/memory.limit_in_bytes": "8192",
            },
            {},
            (1, 8192),
        ),
        ("0::/", {"memory.max": "max"}, {"SLURM_MEM_PER_NODE": "5"}, (16, 5 << 20)),
        ("0::/", {}, {"SLURM_MEM_PER_CPU": "5", "SLURM_CPUS_ON_NODE": "4"}, (4, 20 << 20)),
    ],
)
def test_the_least_limit_counts(tmp_path, monkeypatch, own, files, variables, expected):
    for name, text in {**files, "own": own}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(allotment, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(allotment, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(os, "environ", variables)
    assert (allotment.available_cpus(), allotment.available_memory()) == expected
