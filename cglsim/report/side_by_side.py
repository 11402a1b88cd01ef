"""Saving figures on several cores. matplotlib holds Python's lock, so it takes processes."""

from __future__ import annotations

import multiprocessing
from collections.abc import Callable
from multiprocessing.connection import wait
from typing import Any, Self


class SideBySide:
    """Each piece of work runs in a fork of this process, and so can only leave files."""

    def __init__(self, cores: int) -> None:
        self._cores = cores
        self._running: dict[int, tuple[Any, Callable[[], None]]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        try:
            while self._running and not error:
                self._finish_one()
        finally:
            for process, _work in self._running.values():
                process.kill()
                process.join()

    def do(self, work: Callable[[], None]) -> None:
        if self._cores == 1:
            work()
            return
        while len(self._running) >= self._cores:
            self._finish_one()
        process = multiprocessing.get_context("fork").Process(target=work)
        process.start()
        self._running[process.sentinel] = process, work

    def _finish_one(self) -> None:
        sentinel: Any = wait(self._running)[0]
        process, work = self._running.pop(sentinel)
        process.join()
        if process.exitcode:
            work()  # here, where its error can be told
