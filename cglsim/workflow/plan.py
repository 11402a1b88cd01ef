"""The job graph, as the rules need it. Building it imports neither numba nor matplotlib."""

from __future__ import annotations

import importlib.metadata
import math
import sys
from collections.abc import Mapping
from typing import Any

from cglsim.jobs.batching import Batcher, Job
from cglsim.simulation.capacity import usable_cores
from cglsim.spec.errors import SpecError, located
from cglsim.spec.identity import digest
from cglsim.study.paper import experiment_of
from cglsim.study.study import Study, load_study
from cglsim.workflow.config import Config
from cglsim.workflow.folders import Folders
from cglsim.workflow.preflight import preflight

_SAFETY = 4  # on estimated times: a cluster's cores may be slower, and kernels are compiled first
_ANALYSIS_MEGABYTES = 2000


def plan_or_exit(config: Mapping[str, Any], workflow: Any) -> Plan:
    try:
        return Plan(config, workflow)
    except SpecError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(2) from None


class Plan:
    """Methods that take `wildcards` are handed to the rules as they are."""

    def __init__(self, config: Mapping[str, Any], workflow: Any) -> None:
        self._workflow = workflow
        with located(file="the workflow's config"):
            self.config = Config.read(dict(config))
            self.folders, files = Folders(self.config.results_folder()), self.config.study_files()
        self.studies = {path.stem: load_study(path) for path in files}
        if workflow.is_main_process:
            self.folders.require_ours(list(self.studies))
            for study in self.studies.values():
                preflight(study)
        batcher = Batcher()
        self._jobs_of = {name: batcher.add(study) for name, study in self.studies.items()}
        self.jobs = batcher.jobs
        self._digests = {name: study_digest(study) for name, study in self.studies.items()}
        self.digest = digest(list(self._digests.items()))

    def _receipts(self, jobs: Any) -> list[str]:
        return [self.folders.receipt(job.kind, job.name) for job in jobs]

    def all_receipts(self, _wildcards: Any) -> list[str]:
        return self._receipts(self.jobs.values())

    def needed_receipts(self, wildcards: Any) -> list[str]:
        return self._receipts(self.jobs[wildcards.job].needs)

    def study_inputs(self, wildcards: Any) -> dict[str, Any]:
        stamp = self.folders.stamp(wildcards.study, self._digests[wildcards.study])
        return {"receipts": self._receipts(self._jobs_of[wildcards.study]), "stamp": stamp}

    def study_tables(self, wildcards: Any) -> list[str]:
        return self.folders.tables(self.studies[wildcards.study])

    def all_figures(self, _wildcards: Any) -> list[str]:
        return [self.folders.product(name, "figures") for name in self.studies]

    def all_tables(self, _wildcards: Any) -> list[str]:
        return [path for study in self.studies.values() for path in self.folders.tables(study)]

    def paper_tables(self, _wildcards: Any) -> list[str]:
        compared = (s for s in self.studies.values() if s.has_convergence and not s.sweep)
        names = [study.name for study in compared if experiment_of(study.points[0].spec)]
        return [self.folders.product(name, "convergence.csv") for name in names]

    def reproduction(self, wildcards: Any) -> list[str]:
        return [self.folders.reproduction] if self.paper_tables(wildcards) else []

    # Snakemake does not compare parameters that depend on `input` between runs. These are not to
    # be compared: the names of the files already say whether anything changed.
    def job_context(self, wildcards: Any, input: Any) -> dict[str, Any]:
        job = self.jobs[wildcards.job]
        return {
            "results": str(self.folders.root),
            "order": job.order(),
            "threads": self._threads(job),
        }

    def study_context(self, wildcards: Any, input: Any) -> dict[str, Any]:
        return {
            "results": str(self.folders.root),
            "file": str(self.studies[wildcards.study].path),
            "digest": self._digests[wildcards.study],
            "dask_scheduler": self.config.dask_scheduler,
        }

    def claimed_threads(self, wildcards: Any) -> int:
        job = self.jobs[wildcards.job]
        if job.kind == "timed" and self._is_local():
            return int(self._workflow.cores)
        return self._claim(self._threads(job))

    def one_core(self, _wildcards: Any) -> int:
        return self._claim(1)

    def megabytes(self, wildcards: Any, attempt: int) -> int:
        return math.ceil(self.jobs[wildcards.job].memory / 2**20 * 2 ** (attempt - 1))

    def minutes(self, wildcards: Any, attempt: int) -> int:
        job = self.jobs[wildcards.job]
        seconds = _SAFETY * job.core_seconds / self._threads(job) ** 0.8
        return math.ceil((5 + seconds / 60) * 2 ** (attempt - 1))

    def analysis_megabytes(self, wildcards: Any, attempt: int) -> int:
        state = max(task.spec.state_bytes for task in self.studies[wildcards.study].tasks())
        return math.ceil((_ANALYSIS_MEGABYTES + 6 * state / 2**20) * 2 ** (attempt - 1))

    def analysis_minutes(self, wildcards: Any, attempt: int) -> int:
        # Reading at 20 MB/s, and 10 ms for each run.
        seconds = sum(task.cost.disk / 2e7 + 0.01 for task in self.studies[wildcards.study].tasks())
        return math.ceil((10 + seconds / 60) * 2 ** (attempt - 1))

    def _is_local(self) -> bool:
        return bool(self._workflow.local_exec and not self._workflow.remote_exec)

    def _threads(self, job: Job) -> int:
        here = min(usable_cores(), self._workflow.cores) if self._is_local() else math.inf
        return int(min(job.threads, self.config.max_threads, here))

    def _claim(self, threads: int) -> int:
        """With `--cores 8` on two cores, a thread claims four, so that two run at a time."""
        if not self._is_local():
            return threads
        cores = int(self._workflow.cores)
        return min(cores, threads * math.ceil(cores / usable_cores()))


def study_digest(study: Study) -> str:
    """Changes with anything that the study's tables and figures depend on."""
    layout = (
        [(f.columns, sorted(f.logarithmic)) for f in study.sweep.factors] if study.sweep else None
    )
    names = [task.name for task in study.tasks()]
    return digest(
        [names, layout, study.settings.as_written(), importlib.metadata.version("cglsim")]
    )
