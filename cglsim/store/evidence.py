"""What was measured about a finished run. It is kept as JSON, in the attribute `evidence`.

These are numbers only. The names and the doubts are drawn from them each time they are read.
"""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass, field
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

    @property
    def growth_rate(self) -> float:
        return self.eigenvalues[0][0]


@dataclass
class MotionEvidence:
    """From following the run beyond its end."""

    duration: float
    returns: list[list[float]]  # when the shape came back, and how nearly
    exponents: list[float]
    errors: list[float]
    averaged_over: float
    diverged: bool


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
        return json.dumps(asdict(self))

    @classmethod
    def of(cls, attrs: dict[str, Any]) -> Self:
        content = json.loads(attrs.get("evidence", "{}"))
        for name, kind in (("steady", SteadyEvidence), ("motion", MotionEvidence)):
            content[name] = content.get(name) and kind(**content[name])
        return cls(**content)


def is_positive(exponent: float, error: float, duration: float) -> bool:
    """Of a Lyapunov exponent. Regular motion parts two states too, but by a power of the time."""
    return exponent > 3 * error and exponent * duration > 4


def kaplan_yorke(exponents: list[float]) -> float:
    """NaN if the exponents given do not yet add up to less than 0."""
    total = 0.0
    for whole, exponent in enumerate(sorted(exponents, reverse=True)):
        if total + exponent < 0:
            return whole + total / -exponent
        total += exponent
    return math.nan
