"""The jobs, their orders, and what is out of date. It imports neither numba nor matplotlib."""

from __future__ import annotations

import importlib.metadata
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cglsim.jobs.batching import Batcher, Job, RefiningJob
from cglsim.jobs.receipts import Receipt
from cglsim.jobs.records import PLANNED, Record, forget, records_of
from cglsim.simulation.capacity import usable_cores, usable_memory
from cglsim.spec.identity import digest
from cglsim.store.format import StoreError
from cglsim.store.run_cache import RunCache, evidence_name
from cglsim.study.paper import experiment_of
from cglsim.study.study import Study
from cglsim.study.tasks import Task
from cglsim.workflow.config import Config
from cglsim.workflow.folders import PRODUCTS, Folders, is_ours, is_signed, require_ours
from cglsim.workflow.orders import Needs
from cglsim.workflow.steps import page_digest

_ANALYSIS_MEGABYTES, _POINT_MEGABYTES = 2000, 0.02
_FIGURES_AT_ONCE = 4


def steps_of(study: Study) -> list[str]:
    """The keys of `PRODUCTS` that this study has. The figures come last."""
    wanted = {
        "trajectory": study.trajectory,
        "convergence": study.has_convergence,
        "sweep": study.has_sweep_table,
        "branch": study.branch,
        "curves": study.branch and len(study.branch.courses) > 1,
    }
    return [*(step for step, has in wanted.items() if has), "figures"]


class Plan:
    def __init__(
        self, config: Config, folders: Folders, studies: Iterable[Study], nodes: int | None = None
    ) -> None:
        """`nodes` is how many jobs a cluster runs at once."""
        self.config, self.folders, self.cache = config, folders, RunCache(folders.root)
        self.studies = {study.name: study for study in studies}
        batcher = Batcher(max(nodes or 0, usable_cores()), local=not nodes)
        self.jobs_of = {name: batcher.add(study) for name, study in self.studies.items()}
        self.jobs = batcher.jobs
        self._records = {name: _record(study) for name, study in self.studies.items()}
        require_ours([*self.products(), folders.page, *self.reproduction()])

    def receipts(self, jobs: Iterable[Job]) -> list[str]:
        return [self.folders.receipt(job.kind, job.name) for job in jobs]

    def products(self, *names: str) -> list[str]:
        studies = (self.studies[name] for name in names or self.studies)
        return [path for s in studies for path in self.folders.products(s.name, steps_of(s))]

    def paper_tables(self) -> list[str]:
        compared = (s for s in self.studies.values() if s.has_convergence and not s.sweep)
        names = [study.name for study in compared if experiment_of(study.points[0].spec)]
        return [self.folders.product(name, "convergence.csv") for name in names]

    def reproduction(self) -> list[str]:
        return [self.folders.reproduction] if self.paper_tables() else []

    def missing(self, job: Job) -> list[Task]:
        """A trajectory is published, so it must be a store, and a whole one."""
        cache = self.cache
        return [
            task
            for task in job.tasks
            if not (
                _is_whole(cache.store_path(task.name)) if job.kind == "run" else task.name in cache
            )
            or any(evidence_name(task.name, request) not in cache for request in task.requests)
        ]

    def _is_done(self, job: Job, path: str) -> bool:
        receipt, cache = Receipt.read(path), self.cache
        if not isinstance(job, RefiningJob):
            return not (receipt.failures or self.missing(job))
        request, runs = (
            job.study.settings.trust.request(),
            (n for j in receipt.judged for n in j.runs),
        )
        kept = all(name in cache and evidence_name(name, request) in cache for name in runs)
        return kept and Path(path).exists() and not receipt.failures

    def forget(self, job: Job) -> None:
        """Remove its runs from the cache."""
        names = {task.name for task in job.tasks}
        if isinstance(job, RefiningJob):
            names.update(records_of(self.folders.root / job.study.name).get("sweep", Record()).runs)
            names.update(n for j in Receipt.read(*self.receipts([job])).judged for n in j.runs)
        self.cache.remove(names)

    def outdated(self) -> set[str]:
        """The outputs to make again, whatever their dates and Snakemake's own records say."""
        folders, receipts = (
            self.folders,
            zip(self.jobs.values(), self.receipts(self.jobs.values()), strict=True),
        )
        found = {path for job, path in receipts if not self._is_done(job, path)}
        for name, study in self.studies.items():
            records = records_of(folders.root / name)
            for step in steps_of(study):
                paths = folders.products(name, [step])
                current = records.get(step, Record()).digest == self._records[name].digest
                whole = all(map(is_signed, paths)) and (
                    step != "trajectory" or _is_whole(Path(*paths))
                )
                found.update(() if current and whole else paths)
        shared = records_of(self.cache.folder)
        for step, path, now in (
            ("page", folders.page, page_digest(folders)),
            ("reproduction", folders.reproduction, digest(self.paper_tables())),
        ):
            found.update([path] * (shared.get(step, Record()).digest != now))
        return found

    def begin(self, name: str) -> None:
        """Note which runs the study uses, and drop the results of sections it no longer has."""
        folder = self.folders.root / name
        self._records[name].write(folder, PLANNED)
        for step in set(PRODUCTS).difference(steps_of(self.studies[name])):
            for path in map(Path, filter(is_ours, self.folders.products(name, [step]))):
                shutil.rmtree(path) if path.is_dir() else path.unlink()
            forget(folder, step)

    def job_order(self, job: Job, afresh: bool) -> dict[str, Any]:
        return job.order(afresh) | {"earlier": self.receipts(job.needs)}

    def study_order(self, name: str) -> dict[str, Any]:
        return {
            "study": self.studies[name],
            "record": self._records[name],
            "receipts": self.receipts(self.jobs_of[name]),
            "dask_scheduler": self.config.dask_scheduler,
        }

    def page_order(self) -> dict[str, Any]:
        tables = self.paper_tables()
        return {
            "receipts": self.receipts(self.jobs.values()),
            "tables": tables,
            "digest": digest(tables),
        }


def job_needs(job: Job, missing: list[Task], config: Config, cores: int) -> Needs:
    if isinstance(job, RefiningJob):
        runs = max(min(job.threads, cores, usable_memory() // job.memory), 1)
        return Needs(runs, runs * job.memory / 2**20, job.seconds, config.max_minutes, apart=True)
    threads = min(job.threads, config.max_threads, cores)
    seconds = sum(task.cost.core_seconds for task in missing)
    return Needs(threads, job.memory / 2**20, seconds, config.max_minutes, job.kind == "timed")


def study_needs(study: Study, config: Config, cores: int) -> Needs:
    """For each of its tables, and for its figures."""
    tasks = list(study.tasks())
    state = max(task.spec.state_bytes for task in tasks)
    more = 1 + 2 * sum(study.sweep.guess_new_points()) / len(study.points) if study.sweep else 1
    threads = min(_FIGURES_AT_ONCE, config.max_threads, cores) if study.has_sweep_table else 1
    megabytes = (
        _ANALYSIS_MEGABYTES + 6 * threads * state / 2**20 + _POINT_MEGABYTES * len(tasks) * more
    )
    seconds = sum(task.cost.disk / 8e7 + 0.003 for task in tasks) * more
    megabytes += sum(3 * task.cost.disk for task in study.branch_tasks()) / 2**20
    return Needs(threads, megabytes, seconds, config.max_minutes)


def _record(study: Study) -> Record:
    """Its digest changes with anything that the study's tables and figures depend on."""
    factors = study.sweep.factors if study.sweep else []
    layout = [(factor.columns, sorted(factor.logarithmic)) for factor in factors]
    tasks = list(study.tasks())
    for task in tasks:
        tasks += task.preruns
    names = [task.name for task in (*tasks, *study.branch_tasks())]
    content = [
        names,
        layout,
        study.settings.as_written(),
        study.settings.trust.request(),
        importlib.metadata.version("cglsim"),
        *[study.sweep and study.sweep.halvings] * study.is_refined,
    ]
    return Record(digest(content), sorted(set(names)), open_ended=study.is_refined)


def _is_whole(store: Path) -> bool:
    if not store.exists():
        return False
    from cglsim.store.opening import read_store

    try:
        return bool(read_store(store))
    except StoreError:
        return False
