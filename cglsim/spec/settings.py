"""The sections of a study that change how results are judged and drawn, and never the results."""

from __future__ import annotations

import json
from typing import Annotated, Self

from pydantic import Field, model_validator

from cglsim.spec.errors import SpecError
from cglsim.spec.figures import Figures
from cglsim.spec.values import Positive, Section, Whole, at_least, at_most

# Raise this when the evidence would come out otherwise; stored runs are then examined again.
EVIDENCE_VERSION = 1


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
    repeats: Positive = 3e-3
    """Periodic: |u|² comes back to within this share of how far it goes."""
    near: Positive = 0.02
    """A run is at a steady state if it ends this near, as a share of its largest value."""
    trend: Positive = 0.02
    """A transient: a quantity drifts by more than this share between the halves of the window."""


class Trust(Section):
    spectral_tail: Positive = 1e-3
    """The grid is under-resolved where `spectral_tail` is above this."""
    edge_level: Positive = 1e-2
    """A pulse reaches the boundary where `edge_level` is above this."""
    step_error: Positive = 5e-3
    """The step is too long where `step_error` is above this. Differences may err twice as much."""
    settles: bool = True
    """Whether the run is meant to settle. If not, a transient raises no doubt."""
    evidence: bool = True
    """Whether to look for a steady state and its spectrum, a period, or a Lyapunov exponent."""
    exponents: Annotated[Whole, at_least(0), at_most(1000)] = 0
    """How many Lyapunov exponents to measure in any case. Each costs up to half a run."""
    half_step: bool = False
    """Whether to repeat each run with half the step, or a hundredth of the tolerance."""
    step_change: Positive = 1e-2
    """How far that may move the final |u|, or the statistics of a run that never settles."""

    @model_validator(mode="after")
    def _settle(self) -> Self:
        if self.exponents and not self.evidence:
            raise SpecError("they are part of the `evidence`, which is turned off", "exponents")
        return self

    def request(self, version: int = EVIDENCE_VERSION) -> str:
        """What is measured about a finished run. No threshold is part of it."""
        asked = {"dynamics": self.evidence, "exponents": self.exponents}
        return json.dumps(asked | {"version": version})


class Settings(Section):
    title: str | None = None
    """The study's heading in the report."""
    regimes: Regimes = Field(default_factory=Regimes)
    """The thresholds of the regimes."""
    trust: Trust = Field(default_factory=Trust)
    """The thresholds of the doubts."""
    figures: Figures = Field(default_factory=Figures)
    """What is drawn."""
