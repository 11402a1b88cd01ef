"""A formula as a list of steps, from which a kernel writes its code.

A tape holds only the names of our own functions, and indices. No text of a user's is in it, and
no number: those are read from a row, so that one kernel serves a whole sweep.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from cglsim.compute.functions import FUNCTIONS, Number, as_complex
from cglsim.compute.vectors import Complex

_LONG_FUNCTIONS = (
    "**",
    "real power",
    "exp",
    "log",
    "sin",
    "cos",
    "tan",
    "sech",
    "arc",
    "erf",
    "angle",
)


class Step(NamedTuple):
    """A function of earlier steps; or a "point" (state, field), or a "number" (index,)."""

    op: str
    args: tuple[int, ...]


class Tape(NamedTuple):
    steps: tuple[Step, ...]
    results: tuple[int, ...]  # a step for each field
    states: int
    numbers: int

    @property
    def length(self) -> int:
        """Roughly, of its code, in complex products."""
        return sum(20 if op.startswith(_LONG_FUNCTIONS) else op != "real" for op, _ in self.steps)


def play(
    tape: Tape, states: Sequence[Sequence[Complex]], numbers: Sequence[Complex]
) -> list[Complex]:
    values: list[Number] = []
    for op, args in tape.steps:
        if op == "point":
            values.append(states[args[0]][args[1]])
        elif op == "number":
            values.append(numbers[args[0]])
        else:
            values.append(FUNCTIONS[op](*(values[k] for k in args)))
    return [as_complex(values[k]) for k in tape.results]
