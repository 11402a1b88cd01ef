"""Decides where each intermediate state of a step is kept.

One that is made and used up within a pass needs only a tile for each thread. The others need a
whole array. Both kinds are reused as soon as they are free.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

from cglsim.compute.graph import Given, Node, inputs_of
from cglsim.compute.schedule import Pass

Kind = Literal["tile", "array", "target", "given"]


class Place(NamedTuple):
    kind: Kind
    key: int | Given = 0


TARGET = Place("target")


def place(passes: Sequence[Pass], source: Node, result: Node, in_place: bool) -> dict[Node, Place]:
    """The place of every value. If `in_place`, the source starts in the result's array."""
    tasks = [(number, task) for number, each in enumerate(passes) for task in each.tasks]
    last_use: dict[Node, tuple[int, Node]] = {}
    for number, task in tasks:
        last_use.update(dict.fromkeys(inputs_of(task), (number, task)))

    places: dict[Node, Place] = {n: Place("given", n) for n in last_use if isinstance(n, Given)}
    free: dict[bool, list[Place]] = defaultdict(list)
    counts = {True: 0, False: 0}
    if in_place:
        places[source] = TARGET

    for number, task in tasks:
        # Every kernel may write over one of its inputs.
        for used in dict.fromkeys(inputs_of(task)):
            if last_use[used][1] is task and used is not result and places[used].kind != "given":
                free[places[used].kind == "tile"].append(places[used])
        if task is result:
            assert not in_place or TARGET in free[False], "the result must be made last"
            places[task] = TARGET
            continue
        local = last_use.get(task, (number,))[0] == number
        if free[local]:
            places[task] = free[local].pop()
        else:
            places[task] = Place("tile" if local else "array", counts[local])
            counts[local] += 1
    return places
