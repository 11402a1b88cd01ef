"""Sharing a list out among forks of this process, which need neither imports nor a start-up."""

from __future__ import annotations

import multiprocessing
import os
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from typing import TypeVar

Result = TypeVar("Result")


def shared_out(work: Callable[[Iterator[int]], Result], count: int, processes: int) -> list[Result]:
    """Each process, this one too, calls `work` once. It takes numbers below `count` as it gets to
    them, so that all finish together. A fork that is asked to stop handles that as this one would.
    """
    if min(processes, count) <= 1:
        return [work(iter(range(count)))]
    context, parent = multiprocessing.get_context("fork"), os.getpid()
    taken, forks = context.Value("q", 0), []

    def turns() -> Iterator[int]:
        while parent in (os.getpid(), os.getppid()):  # an orphan has nobody to work for
            with taken.get_lock():
                number, taken.value = taken.value, taken.value + 1
            if number >= count:
                return
            yield number

    def assist(receiver: Connection, sender: Connection) -> None:
        receiver.close()
        try:
            sender.send(work(turns()))
        except Exception as error:
            sender.send(error)

    try:
        for _ in range(min(processes, count) - 1):
            receiver, sender = context.Pipe(duplex=False)
            (process := context.Process(target=assist, args=(receiver, sender))).start()
            forks.append((process, receiver))
            sender.close()
        results = [work(turns())]
        for process, receiver in forks:
            try:
                results.append(receiver.recv())
            except EOFError:
                raise OSError(
                    "one of its processes was killed, perhaps for lack of memory"
                ) from None
            process.join()
            if isinstance(results[-1], Exception):
                raise results[-1]
        return results
    finally:
        for process, _receiver in forks:
            process.terminate()
        for process, _receiver in forks:
            process.join()
