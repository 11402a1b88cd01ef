"""What was measured about a finished run. It is kept as JSON, in the attribute `evidence`.

These are numbers only. The names and the doubts are drawn from them each time they are read.
"""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field
from typing import Any, Self


@dataclass
class SteadyEvidence:
    """The state u = U(x − ct)·exp(iωt) that Newton's method found from the run's end."""

    distance: float  # from that end, over its largest value
    residual: float
    masses: list[float]
    flat: list[bool]
    frequencies: list[float]
    speeds: list[float]
    eigenvalues: list[list[float]]  # the rightmost, each as its two parts
    growth_error: float
    neutral_modes: int
    frequency_error: float | None = None  # that of the run's steps

    @property
    def growth_rate(self) -> float:
        return self.eigenvalues[0][0]


@dataclass
class MotionEvidence:
    """From following the run beyond its end."""

    duration: float = 0.0
    returns: list[tuple[float, float]] = field(default_factory=list)  # when, and how nearly
    exponents: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    averaged_over: float = 0.0
    steepest_rise: float = 0.0  # of the logarithm of the distance to the twin
    diverged: bool = False

    def is_chaotic(self) -> bool:
        """Regular motion parts two states too, but only by a power of the time."""
        if not self.exponents:
            return False
        return self.exponents[0] > max(3 * self.errors[0], 4 / self.averaged_over)


@dataclass
class Evidence:
    request: str = ""  # what was asked for, and of which release
    checks: str = ""  # for a run that has none of its own
    sampling: dict[str, list[float]] = field(
        default_factory=dict
    )  # an error, and a factor to mend it
    reading: list[str] = field(default_factory=list)  # how the files of its start were read
    divergence: dict[str, float] = field(default_factory=dict)
    autonomous: bool = True  # it has neither noise nor a term in t
    conservative: bool = False
    unrest: float | None = None  # the rate at which the final shape changes
    steady: SteadyEvidence | None = None
    motion: MotionEvidence | None = None

    def to_json(self) -> str:
        return json.dumps(self, default=vars)

    @classmethod
    def of(cls, attrs: dict[str, Any]) -> Self:
        content = json.loads(attrs.get("evidence", "{}"))
        for name, kind in (("steady", SteadyEvidence), ("motion", MotionEvidence)):
            content[name] = content.get(name) and kind(**content[name])
        return cls(**content)


def kaplan_yorke(exponents: list[float]) -> float:
    """NaN if the exponents given do not yet add up to less than 0."""
    total = 0.0
    for whole, exponent in enumerate(sorted(exponents, reverse=True)):
        if total + exponent < 0:
            return whole + total / -exponent
        total += exponent
    return math.nan
