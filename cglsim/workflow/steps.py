"""What each rule's job does. Every step imports only what it needs."""

from __future__ import annotations

import atexit
import gc
import json
import logging
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cglsim.spec.errors import SpecError
from cglsim.store.files import link_tree, write_text
from cglsim.store.format import StoreError
from cglsim.store.run_cache import Address, RunCache

if TYPE_CHECKING:
    from cglsim.analysis.scheduler import Scheduler
    from cglsim.study.study import Study

_log = logging.getLogger("cglsim")
_MOST_NAMED = 20


def execute(snakemake: Any) -> None:
    """The whole of the workflow's one script."""
    # Imports and studies make many objects that last. Searching them for garbage is wasted time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    handler = logging.FileHandler(snakemake.log[0], encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    _log.addHandler(handler)
    _log.setLevel(logging.INFO)
    try:
        _STEPS[snakemake.params.step](snakemake)
    except (SpecError, OSError) as error:
        _log.error("%s", error)
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    except Exception:
        _log.exception("The job crashed")
        raise


def _compute(snakemake: Any) -> None:
    from cglsim.jobs.worker import compute
    from cglsim.simulation.capacity import usable_cores

    context = snakemake.params.context
    threads = min(context["threads"], snakemake.threads, usable_cores())
    failures = compute(context["order"], Path(context["results"]), threads)
    write_text(Path(snakemake.output.receipt), json.dumps(failures))


class _Analysis:
    """A study, with the places of its runs."""

    def __init__(self, snakemake: Any) -> None:
        from cglsim.study.study import load_study
        from cglsim.workflow.plan import study_digest

        self._context, self._receipts = snakemake.params.context, snakemake.input.receipts
        self.study: Study = load_study(Path(self._context["file"]))
        if study_digest(self.study) != self._context["digest"]:
            raise SpecError(
                "it changed while the workflow ran; run that again", file=self.study.path
            )
        self.cache = RunCache(Path(self._context["results"]).resolve())
        self.errors = {n: f["error"] for path in self._receipts for n, f in _failures(path).items()}

    def __enter__(self) -> _Analysis:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        if isinstance(error, StoreError):
            # Without their receipts the jobs run again, and compute only what is lost.
            for path in self._receipts:
                Path(path).unlink(missing_ok=True)
            raise SpecError(f"{error}. The next `snakemake` computes what is missing")

    def addresses(self) -> dict[str, Address]:
        found = {}
        for task in self.study.tasks():
            if address := self.cache.address(task.name):
                found[task.name] = address
            elif task.name not in self.errors:
                raise StoreError(f"the result of {task.label} is gone", file=self.cache.folder)
        return found

    def scheduler(self) -> Scheduler:
        from cglsim.analysis.scheduler import Scheduler

        return Scheduler(address=self._context["dask_scheduler"])


def _failures(receipt: str) -> dict[str, dict[str, str]]:
    failures: dict[str, dict[str, str]] = json.loads(Path(receipt).read_text())
    return failures


def _publish_trajectory(snakemake: Any) -> None:
    from cglsim.store.opening import annotate, read_store
    from cglsim.verdict.judging import judge

    target = Path(snakemake.output.store)
    with _Analysis(snakemake) as analysis:
        point, cache = analysis.study.trajectory, analysis.cache
        assert point is not None and point.run is not None
        finer = cache.get(point.half_step.name) if point.half_step else None
        store = cache.store_path(point.run.name)
        verdict = judge(read_store(store), analysis.study.settings, finer)
    draft = target.with_name(f".{target.name}.partial")
    shutil.rmtree(draft, ignore_errors=True)
    link_tree(store, draft)
    annotate(draft, verdict.as_attrs())
    draft.rename(target)


def _tabulate_convergence(snakemake: Any) -> None:
    from cglsim.analysis.convergence import convergence_table
    from cglsim.analysis.tables import write_csv

    with _Analysis(snakemake) as analysis:
        table = convergence_table(analysis.study, analysis.addresses(), analysis.scheduler())
    write_csv(table, Path(snakemake.output.table))


def _tabulate_sweep(snakemake: Any) -> None:
    from cglsim.analysis.sweep_table import sweep_dataset, sweep_table, write_dataset
    from cglsim.analysis.tables import write_csv

    with _Analysis(snakemake) as analysis:
        table = sweep_table(
            analysis.study, analysis.addresses(), analysis.errors, analysis.scheduler()
        )
    write_dataset(sweep_dataset(analysis.study, table), Path(snakemake.output.dataset))
    write_csv(table, Path(snakemake.output.table))
    if doubtful := table.doubts.ne("").sum():
        print(
            f"{analysis.study.name}: {doubtful} of {len(table)} points are doubtful",
            file=sys.stderr,
        )


def _draw(snakemake: Any) -> None:
    from cglsim.report.section import draw_study

    with _Analysis(snakemake) as analysis:
        draw_study(analysis.study, Path(snakemake.output.figures), analysis.cache)


def _write_page(snakemake: Any) -> None:
    from cglsim.report.page import write_page

    write_page([Path(folder) for folder in snakemake.input.figures], Path(snakemake.output.page))


def _collect_reproduction(snakemake: Any) -> None:
    from cglsim.analysis.published import reproduction_table
    from cglsim.analysis.tables import write_csv

    write_csv(reproduction_table(map(Path, snakemake.input.tables)), Path(snakemake.output.table))


def _report_failures(snakemake: Any) -> None:
    failed = {path: found for path in snakemake.input.receipts if (found := _failures(path))}
    lines = [f"  {f['label']}: {f['error']}" for found in failed.values() for f in found.values()]
    for path in failed:
        Path(path).unlink()  # so that the next run tries these points again
    if lines:
        head = f"{len(lines)} runs failed. All the others are in {snakemake.input.page}."
        raise SpecError("\n".join([head, *lines[:_MOST_NAMED]]))
    write_text(Path(snakemake.output.done), "")


_STEPS = {
    "compute": _compute,
    "trajectory": _publish_trajectory,
    "convergence": _tabulate_convergence,
    "sweep": _tabulate_sweep,
    "figures": _draw,
    "page": _write_page,
    "reproduction": _collect_reproduction,
    "failures": _report_failures,
}
