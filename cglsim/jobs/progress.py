"""Showing how far a run has come: a bar on a terminal, and plain lines in a log."""

from __future__ import annotations

import contextlib
import datetime
import logging
import time
from collections.abc import Callable, Iterator

_log = logging.getLogger("cglsim")
_SECONDS_BETWEEN_LINES = 10


@contextlib.contextmanager
def progress_display(label: str, end: float, bar: bool) -> Iterator[Callable[[float], None]]:
    if not bar:
        yield _Lines(label, end)
        return
    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("t = {task.completed:.4g} of {task.total:.4g}"),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(
        *columns, console=console.Console(stderr=True), transient=True
    ) as display:
        task = display.add_task(label, total=end)
        yield lambda now: display.update(task, completed=now)


class _Lines:
    def __init__(self, label: str, end: float) -> None:
        self._label, self._end = label, end
        self._last: tuple[float, float] | None = None

    def __call__(self, now: float) -> None:
        clock = time.monotonic()
        then, before = self._last = self._last or (clock, now)
        if clock - then >= _SECONDS_BETWEEN_LINES and now > before:
            seconds = min((self._end - now) * (clock - then) / (now - before), 1e12)
            left = datetime.timedelta(seconds=round(seconds))
            _log.info("%s: t = %.4g of %.4g, %s left", self._label, now, self._end, left)
            self._last = clock, now
