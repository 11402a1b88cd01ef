"""Two changes to Snakemake's own behaviour, for which it has no public interface.

They are why `pyproject.toml` bounds its version from above.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any


def once_locked(workflow: Any, act: Callable[[], None]) -> None:
    """Snakemake takes its lock only after it has built the DAG. A module gets no `onstart`."""
    lock = workflow.persistence.lock

    @contextlib.contextmanager
    def lock_and_act() -> Iterator[None]:
        with lock():
            act()
            workflow.iocache.clear()  # it remembers files that `act` may have moved
            yield

    workflow.persistence.lock = lock_and_act


def allow_more_retries(scheduler: Any, more: Callable[[Any], int]) -> None:
    """Snakemake has one limit for all the jobs of a rule. A job gets `more(job)` beyond it."""
    handle = scheduler._handle_error

    def handle_with_more(job: Any, *words: Any, **named: Any) -> None:
        if job.is_group() or not (extra := more(job)):
            handle(job, *words, **named)
            return
        usual = job.rule.restart_times
        job.rule.restart_times = usual + extra
        try:
            handle(job, *words, **named)
        finally:
            job.rule.restart_times = usual

    scheduler._handle_error = handle_with_more
