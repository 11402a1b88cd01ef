"""Computes the runs of one job. Those that are in the cache already are left alone."""

from __future__ import annotations

import contextlib
import gc
import json
import logging
import signal
import sys
from pathlib import Path
from typing import Any

import numpy as np

from cglsim.initial.building import PrerunDiverged, disturbed
from cglsim.initial.files import state_from_run
from cglsim.jobs.progress import progress_display
from cglsim.simulation.running import Run
from cglsim.spec.errors import SpecError
from cglsim.spec.identity import run_name
from cglsim.spec.run import RunSpec
from cglsim.store.format import RunData, StoreError, provenance
from cglsim.store.run_cache import RunCache

_log = logging.getLogger("cglsim")
_BRIEF_SECONDS = 0.25


def compute(order: str, results: Path, threads: int) -> dict[str, dict[str, str]]:
    """Returns the label and the error of each run that failed."""
    job, cache, failures = json.loads(order), RunCache(results), {}
    # Leave by an exception, so that the runs which wait to be packed are saved.
    signal.signal(signal.SIGTERM, lambda number, _frame: sys.exit(128 + number))
    try:
        for entry in job["tasks"]:
            if _is_whole(cache, entry["name"], entry["packed"]):
                continue
            _log.info("Running %s", entry["label"])
            try:
                _compute_one(entry, cache, threads, job["tolerant"])
            except (OSError, StoreError):
                raise  # a full disk, or another writer: the next run would fare no better
            except Exception as error:
                problem = str(error) if isinstance(error, SpecError) else repr(error)
                if not job["tolerant"]:
                    raise SpecError(problem, file=entry["label"]) from error
                _log.error(
                    "%s failed: %s",
                    entry["label"],
                    problem,
                    exc_info=not isinstance(error, SpecError),
                )
                failures[entry["name"]] = {"label": entry["label"], "error": problem}
            # A run's arrays hang in cycles. What survives is set aside, to keep this search short.
            gc.collect()
            gc.freeze()
    finally:
        cache.save()
    return failures


def _is_whole(cache: RunCache, name: str, may_be_packed: bool) -> bool:
    if cache.is_packed(name):
        return may_be_packed
    with contextlib.suppress(StoreError):
        return name in cache and bool(cache.get(name))
    return False


def _compute_one(entry: dict[str, Any], cache: RunCache, threads: int, tolerant: bool) -> None:
    spec, name = RunSpec.from_mapping(entry["spec"]), entry["name"]
    start = _inherited_state(cache, entry["parent"], spec)
    run = Run(
        spec, threads, start, name, lambda prerun: _needed(cache, run_name(prerun), "its pre-run")
    )
    try:
        if entry["packed"]:
            cache.pack(name, _best_timed(run) if entry["timed"] else run.in_memory())
            return
        cache.save()  # a long run should not keep finished ones waiting
        with progress_display(entry["label"], spec.time.end, bar=False) as run.progress:
            run.to_store(cache.store_path(name), overwrite=True, relatives=cache.relatives(name))
    except PrerunDiverged as error:
        if not tolerant:
            raise
        outcome = {"status": "diverged", "diverged_at": 0.0, "message": str(error), "seconds": 0.0}
        identity = {"run": name, "spec": json.dumps(entry["spec"]), "fields": spec.field_names}
        cache.pack(name, RunData({}, outcome | identity | provenance()))


def _best_timed(run: Run) -> RunData:
    """A brief run is timed three times, as one disturbance would spoil it."""
    first = run.in_memory()
    repeats = (run.in_memory() for _ in range(2 * (first.attrs["seconds"] < _BRIEF_SECONDS)))
    return min([first, *repeats], key=lambda result: result.attrs["seconds"])


def _inherited_state(cache: RunCache, parent: str | None, spec: RunSpec) -> np.ndarray | None:
    if parent is None:
        return None
    previous = _needed(cache, parent, "the point before it")
    # A run that diverged leaves nothing to go on from, so the line starts afresh.
    return (
        disturbed(state_from_run(previous, spec), spec)
        if previous.attrs["status"] == "ok"
        else None
    )


def _needed(cache: RunCache, name: str, what: str) -> RunData:
    if name not in cache:
        raise SpecError(f"{what} failed")
    return cache.get(name)
