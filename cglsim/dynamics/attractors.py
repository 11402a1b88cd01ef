"""What a run was shown to be doing. These records are plain numbers, and are stored with it."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

ComplexNumber = tuple[float, float]  # its real and imaginary parts, as JSON has no complex type


class Stability(StrEnum):
    STABLE = "stable"
    UNSTABLE = "unstable"
    NEUTRAL = "neutral"  # the growth rate is 0 within its error, and that error is small
    ILL_CONDITIONED = "ill_conditioned"  # round-off hides the growth rate
    UNCONFIRMED = "unconfirmed"  # the budget ran out before every mode was bounded


@dataclass(frozen=True)
class GrowthRate:
    """The rate of the fastest-growing disturbance, without those that a symmetry makes neutral.

    The error covers every mode of the grid, the grid itself, the steps and the conditioning.
    """

    value: float
    error: float
    ill_conditioned: bool = False
    confirmed: bool = True

    @property
    def stability(self) -> Stability:
        """This is the one place that decides whether something is stable."""
        if self.ill_conditioned:
            return Stability.ILL_CONDITIONED
        if self.value > self.error:
            return Stability.UNSTABLE
        if not self.confirmed:
            return Stability.UNCONFIRMED
        if self.value < -self.error:
            return Stability.STABLE
        return Stability.NEUTRAL


@dataclass(frozen=True)
class Exponents:
    """Lyapunov exponents, largest first, with their standard errors."""

    values: list[float]
    errors: list[float]
    duration: float  # the time that they are averaged over
    steepest_rise: float = 0.0  # the largest ln(growth) of a disturbance over any stretch of time


@dataclass(frozen=True)
class Equilibrium:
    """A relative equilibrium u = U(x − ct)·exp(iωt), which Newton's method found from the run."""

    growth: GrowthRate
    eigenvalues: list[ComplexNumber]  # the rightmost ones that have converged
    distance: float  # from the run's final state, over the largest |u|
    residual: float
    masses: list[float]  # of each field; exactly 0 for one that has decayed
    flat: list[bool]  # whether each field has the same modulus everywhere
    frequencies: list[float]  # ω of each field; 0 where it is 0 within its error
    speeds: list[float]  # c along each axis; 0 where it is 0 within its error
    symmetry_modes: int  # how many zero eigenvalues the symmetries force
    frequency_error: float | None = None  # by how much the run's steps miss ω
    kind: Literal["equilibrium"] = "equilibrium"


@dataclass(frozen=True)
class Cycle:
    """A relative periodic orbit u(t + T) = g·u(t), closed by Newton's method at its least T."""

    growth: GrowthRate
    multipliers: list[ComplexNumber]  # the largest ones that have converged
    distance: float  # from the run's final state, over the largest |u|
    residual: float
    period: float
    period_error: float
    speeds: list[float]  # the shift along each axis over the period; 0 within its error
    least_masses: list[float]  # of each field over the period; exactly 0 if it has decayed
    greatest_masses: list[float]
    kind: Literal["cycle"] = "cycle"


@dataclass(frozen=True)
class Torus:
    """A regular motion with steady statistics, which never closes."""

    exponents: Exponents
    kind: Literal["torus"] = "torus"


@dataclass(frozen=True)
class Chaos:
    """A positive Lyapunov exponent that lasts, on a motion with the statistics of the window."""

    exponents: Exponents
    # Whether u had zeros while the exponent was measured. The run's window may differ in that.
    has_defects: bool | None = None
    kind: Literal["chaos"] = "chaos"


class Why(StrEnum):
    """Why no attractor was identified."""

    NOT_ASKED = "not_asked"  # `trust.evidence` or `observables.record` is off, or the run diverged
    NOISE = "noise"  # the equation has noise
    TRANSIENT = "transient"  # the motion is still changing
    BUDGET = "budget"  # it was followed for as long as was allowed, and nothing was proved
    MEMORY = "memory"  # the examination would not fit the memory
    NO_CONVERGENCE = "no_convergence"  # it seems to rest or to repeat, but Newton's method failed
    FAILED = "failed"  # the examination raised an error


@dataclass(frozen=True)
class Unknown:
    why: Why
    detail: str = ""  # a clause that says what was seen, such as "it comes to rest after the end"
    exponents: Exponents | None = None  # if the motion was followed
    keeps_decaying: bool = True  # False if a run that seemed to decay was not seen to go on so
    kind: Literal["unknown"] = "unknown"


Attractor = Equilibrium | Cycle | Torus | Chaos | Unknown
