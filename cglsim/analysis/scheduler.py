"""Where dask's tasks run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import dask

from cglsim.spec.errors import SpecError

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Scheduler:
    cores: int = 1
    address: str | None = None  # of a dask.distributed scheduler whose workers see the results

    def map_batches(
        self, function: Callable[..., list[Result]], items: Sequence[Item], size: int, *more: Any
    ) -> list[Result]:
        """Apply `function(batch, *more)`. Only what it returns outlives a batch."""
        batches = [items[start : start + size] for start in range(0, len(items), size)]
        # Unwrapped, dask would search every item of every batch for tasks.
        opaque = [[dask.delayed(x, traverse=False) for x in (batch, *more)] for batch in batches]
        tasks = [dask.delayed(function)(*arguments) for arguments in opaque]
        return [result for part in self._compute(tasks) for result in part]

    def _compute(self, tasks: list[Any]) -> Any:
        if self.address is None and min(self.cores, len(tasks)) <= 1:
            return dask.compute(*tasks, scheduler="synchronous")
        if self.address is None:
            # A fork has the imports already, which would take longer than most tasks.
            with dask.config.set({"multiprocessing.context": "fork"}):
                return dask.compute(
                    *tasks, scheduler="processes", num_workers=self.cores, chunksize=1
                )
        try:
            from distributed import Client
        except ImportError:
            raise SpecError(
                "it needs the `cluster` extra: pip install '.[cluster]'", "dask_scheduler"
            ) from None
        with Client(self.address, set_as_default=False) as client:
            return client.compute(tasks, sync=True)
