"""What a method is, and what it may ask of the system u' = Ku + g(u, t).

A method knows no grid and no equation. It is a formula for one step, on states that can be added
and multiplied by real numbers. Times count from the start of the step.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

State = Any
Part = Literal["all", "cubic", "rest"]


class System(Protocol):
    def f(self, u: State, t: float) -> State:
        """Ku + g(u, t)."""

    def g(self, u: State, t: float) -> State:
        """The nonlinear term, with the potential and the forcing."""

    def exp(self, tau: float, u: State) -> State:
        """exp(τK)·u."""

    def linear_flow(self, tau: float, u: State) -> State:
        """exp(τV/2)·exp(τK)·exp(τV/2)·u, with the potential V."""

    def phi(self, tau: float, u: State, t: float, order: int = 4, part: Part = "all") -> State:
        """The flow of what `linear_flow` leaves of g, or of a part of that, with t held still.

        It is exact where a formula exists, and otherwise one step of at least the given order.
        """

    def to_modes(self, u: State) -> State:
        """The coefficients of u in the eigenbasis of K."""

    def from_modes(self, modes: State) -> State:
        """The inverse of `to_modes`."""

    def function(self, f: Callable[[np.ndarray], np.ndarray], tau: float, modes: State) -> State:
        """f(τK), applied in the eigenbasis."""


class Estimated(NamedTuple):
    """A step, and the local error of a companion of lower order."""

    u: State
    error: State
    companion_order: int


Formula = Callable[[System, State, float], State]


class Staggered(NamedTuple):
    """A cheaper form for equal steps, on a state that `finish` turns into the solution."""

    first: Formula
    step: Formula
    finish: Formula


@dataclass(frozen=True)
class Method:
    name: str
    order: int
    source: str
    work: float  # time of a step, in exponentials; for estimates only
    formula: Formula
    staggered: Staggered | None = None
    explicit: bool = False  # it uses only `f`, so K limits its step
    modal: bool = False  # it works in the eigenbasis of K

    def step(self, system: System, u: State, tau: float) -> State:
        result = self.formula(system, u, tau)
        return result.u if isinstance(result, Estimated) else result


METHODS: dict[str, Method] = {}


def method(**facts: Any) -> Callable[[Formula], Formula]:
    """Register a formula under its own name, with the other fields of `Method`."""

    def register(formula: Formula) -> Formula:
        METHODS[formula.__name__] = Method(formula.__name__, formula=formula, **facts)
        return formula

    return register
