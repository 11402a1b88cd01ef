"""What the planner leaves for a job, so that no node reads a study file or plans again.

An order is a line of JSON, which is all that Snakemake needs on a node, and then a pickle. It is
written anew by each workflow, among Snakemake's own files, so its form is free to change.
"""

from __future__ import annotations

import hashlib
import json
import math
import os
import pickle
from pathlib import Path
from typing import Any, NamedTuple

from cglsim.store.files import replacing

_SAFETY = 4  # on estimated times: a cluster's cores may be slower
_SPARE_MINUTES = 10  # to start, and to compile kernels


class Needs(NamedTuple):
    threads: int
    megabytes: float
    core_seconds: float
    max_minutes: int
    alone: bool = False  # it is timed, so nothing may run beside it
    apart: bool = False  # each thread has a run of its own

    def seconds(self, threads: int) -> float:
        return float(self.core_seconds / min(threads, self.threads) ** (1 if self.apart else 0.8))

    def minutes(self, threads: int, attempt: int) -> int:
        seconds = _SAFETY * self.seconds(threads)
        wanted = (_SPARE_MINUTES + seconds / 60) * 2 ** min(attempt - 1, 30)
        return math.ceil(min(wanted, self.max_minutes))


class Order:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._progress, self._pauses = (Path(f"{path}.{name}") for name in ("progress", "pauses"))

    @classmethod
    def named(cls, results: Path, name: str) -> Order:
        folder = hashlib.sha256(os.fsencode(results)).hexdigest()[:16]
        return cls(Path(".snakemake", "cglsim", folder, f"{name}.order"))

    def write(self, needs: Needs, content: dict[str, Any]) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._progress.unlink(missing_ok=True)
        self._pauses.write_text("0")  # NFS would go on believing for a minute that it is absent
        with replacing(self.path) as stream:
            stream.write(f"{json.dumps(needs)}\n".encode())
            pickle.dump(content, stream)

    def needs(self) -> Needs:
        with self.path.open("rb") as stream:
            return Needs(*json.loads(stream.readline()))

    def content(self) -> dict[str, Any]:
        with self.path.open("rb") as stream:
            stream.readline()
            return dict(pickle.load(stream))

    def report_progress(self, share: float) -> None:
        self._progress.write_text(str(share))

    def progress(self) -> float:
        return _number_in(self._progress)

    def report_pause(self) -> None:
        """The job met its time limit with its work saved, so its next attempt is no retry."""
        self._pauses.write_text(str(self.pauses() + 1))

    def pauses(self) -> int:
        return int(_number_in(self._pauses))


def _number_in(path: Path) -> float:
    try:
        return float(path.read_text())
    except (OSError, ValueError):
        return 0.0
