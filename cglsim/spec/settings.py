"""The sections of a study that change how results are judged and drawn, and never the results."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from cglsim.spec.errors import SpecError
from cglsim.spec.values import OneOrMore, Positive, Section, at_most, one_of

QUANTITIES = ("modulus", "intensity", "real", "imag", "phase")
Quantity = one_of(QUANTITIES, "quantity")


class Regimes(Section):
    window: Annotated[Positive, at_most(1)] = 0.25
    """The last share of the run, on which it is judged and its observables are averaged."""
    decayed: Positive = 1e-3
    """Decayed: max |u| is falling, and is below this share of its greatest value."""
    localised: Positive = 0.5
    """A soliton: `occupancy` is below this."""
    steady: Positive = 2e-3
    """Stationary: ∫|u|² and max |u| vary by less than this share."""
    flat: Positive = 1e-3
    """Uniform, or a plane wave: max |u| − min |u| is below this share of max |u|."""
    still: Positive = 0.25
    """Frozen: `modulus_change` adds up to less than this."""
    trend: Positive = 0.02
    """A transient: a quantity drifts by more than this share between the halves of the window."""


class Trust(Section):
    spectral_tail: Positive = 1e-3
    """The grid is under-resolved where `spectral_tail` is above this."""
    edge_level: Positive = 1e-2
    """A pulse reaches the boundary where `edge_level` is above this."""
    half_step: bool = False
    """Whether to repeat each run with half the step, or a hundredth of the tolerance."""
    step_change: Positive = 1e-2
    """How far that may move the final |u|, or the statistics of a run that never settles."""


class Figures(Section):
    quantity: Quantity = "modulus"  # type: ignore[valid-type]
    """What pictures of states show: `modulus`, `intensity` (|u|²), `real`, `imag` or `phase`."""
    level: Positive | None = None
    """The level of isosurfaces in 3D. Left out: half of the largest value."""
    observables: OneOrMore[str] | None = None
    """Which to draw. Left out: a choice that suits the study."""

    def require_suited_to(self, dimensions: int) -> None:
        if self.quantity == "phase" and dimensions == 3:
            raise SpecError("a phase wraps round, so it has no isosurface; use `real`", "quantity")


class Settings(Section):
    title: str | None = None
    """The study's heading in the report."""
    regimes: Regimes = Field(default_factory=Regimes)
    """The thresholds of the regimes."""
    trust: Trust = Field(default_factory=Trust)
    """The thresholds of the doubts."""
    figures: Figures = Field(default_factory=Figures)
    """What is drawn."""
