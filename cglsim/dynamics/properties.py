"""The properties of an equation, found by trying its operator and never read from its keys."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Properties:
    noisy: bool = False  # it has white noise
    autonomous: bool = True  # F does not depend on t, from the run's window on
    drive_period: float | None = None  # the least period of F in t, if it has one
    conservative: bool = False  # it keeps the mass of every state
    real: bool = False  # F(u) is real wherever u is
    has_source: bool = False  # F(0) ≠ 0
    free_phase: bool = True  # some turn of the phases is a symmetry
    smooths: bool = False  # it damps the shortest waves of every field faster than long ones
    # For each field, how fast the gain and the nonlinearity act on the run's final state.
    rates: list[float] = field(default_factory=list)
