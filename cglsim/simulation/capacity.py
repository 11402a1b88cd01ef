"""What this machine can give a run: cores, memory and disk."""

from __future__ import annotations

import contextlib
import math
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import psutil

from cglsim.spec.errors import SpecError


def usable_cores() -> int:
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    quotas = (math.ceil(int(limit) / int(period)) for limit, period in _limits("cpu.max"))
    return min([cores, *quotas])


def usable_memory() -> int:
    return min(
        [int(psutil.virtual_memory().total), *(int(each[0]) for each in _limits("memory.max"))]
    )


def require_memory(needed: int, advice: str) -> None:
    if needed > (memory := usable_memory()):
        raise SpecError(
            f"the run needs about {size_text(needed)} of memory, and this machine has "
            f"{size_text(memory)}; {advice}"
        )


def require_disk(needed: int, folder: Path) -> None:
    if needed > (free := shutil.disk_usage(folder).free):
        raise SpecError(
            f"the run needs about {size_text(needed)} of disk, and {folder.parent} has "
            f"{size_text(free)} free; keep fewer snapshots, or write elsewhere",
            "output",
        )


def size_text(size: float) -> str:
    power = min(int(math.log(max(size, 1), 1000)), 5)
    return f"{size / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def _limits(name: str) -> Iterator[list[str]]:
    """The limits that containers and schedulers set, from this process's cgroup upwards."""
    with contextlib.suppress(OSError):
        group = Path(Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2])
        for folder in (group, *group.parents):
            file = Path(f"/sys/fs/cgroup/{folder}/{name}")
            if file.exists() and (words := file.read_text().split())[0] != "max":
                yield words
