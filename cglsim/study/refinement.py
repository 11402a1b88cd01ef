"""Which points of a refined sweep to run next. It is told verdicts, and knows nothing of runs.

The first grid's cells are halved again and again into boxes. A box is split if the verdicts known
on it differ, on its sides too: so a boundary is followed into a box whose corners agreed. What is
run in the end does not depend on the order in which verdicts are told.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

Index = tuple[int, ...]  # on the finest grid


class Box(NamedTuple):
    side: int
    corner: Index


class Refinement:
    def __init__(self, shape: Sequence[int], refined: Sequence[bool], halvings: int) -> None:
        """Along an axis that is not refined, each value has boxes of its own."""
        self._shape, self._refined = shape, refined
        self._sides = [2**k for k in range(halvings, 0, -1)]
        steps = (2**halvings if each else 1 for each in refined)
        self._wanted = set(itertools.product(*map(range, itertools.repeat(0), shape, steps)))
        self._told: set[Index] = set()
        self._verdicts: dict[Box, Hashable] = {}
        self._split: set[Box] = set()

    def ask(self) -> list[Index]:
        """The points that are needed and not yet told. None are left when the map is done."""
        return sorted(self._wanted - self._told)

    def tell(self, index: Index, verdict: Hashable | None) -> None:
        """None is for a run that failed. It differs from nothing."""
        self._told.add(index)
        for box in self._boxes_at(index) if verdict is not None else ():
            if self._verdicts.setdefault(box, verdict) != verdict and box not in self._split:
                self._split.add(box)
                ends = zip(box.corner, self._refined, strict=True)
                nodes = (range(c, c + box.side * r + 1, box.side // 2) for c, r in ends)
                self._wanted.update(itertools.product(*nodes))

    def agreed(self) -> Iterator[tuple[tuple[slice, ...], Hashable]]:
        """Each box that is not split, and its verdict."""
        for box, verdict in self._verdicts.items():
            if box not in self._split:
                ends = zip(box.corner, self._refined, strict=True)
                yield tuple(slice(c, c + box.side * r + 1) for c, r in ends), verdict

    def _boxes_at(self, index: Index) -> Iterator[Box]:
        for side in self._sides:
            starts = [
                {max(at - 1, 0) // side * side, min(at, size - 2) // side * side} if r else {at}
                for at, size, r in zip(index, self._shape, self._refined, strict=True)
            ]
            yield from (Box(side, corner) for corner in itertools.product(*starts))
