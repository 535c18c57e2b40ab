"""How many cores this process may use, which a container or a batch system may have limited."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

ROOT = Path("/")


def cores() -> int:
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [visible or 1, *_quotas()]
    with contextlib.suppress(ValueError):
        limits.append(int(os.environ.get("SLURM_CPUS_PER_TASK", "")))
    return math.ceil(min(limit for limit in limits if limit > 0))


def _words(path: Path) -> list[str]:
    try:
        return path.read_text(encoding="utf-8", errors="replace").split()
    except OSError:
        return []


def _quotas() -> Iterator[float]:
    """The CPU quotas, in cores, of this process's control group and of all that hold it."""
    groups = [line.split(":", 2) for line in _words(ROOT / "proc/self/cgroup")]
    paths = [g[2] for g in groups if len(g) == 3 and {"", "cpu"} & set(g[1].split(","))]
    for path in map(Path, paths or ["/"]):
        for group in (path, *path.parents):
            for mount, names in (
                ("", ["cpu.max"]),
                ("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]),  # the older interface
                ("cpu,cpuacct", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]),
            ):
                folder = ROOT.joinpath("sys/fs/cgroup", mount, *group.parts[1:])
                with contextlib.suppress(ValueError, ZeroDivisionError):  # none, or "max"
                    quota, period = (int(word) for name in names for word in _words(folder / name))
                    yield quota / period
