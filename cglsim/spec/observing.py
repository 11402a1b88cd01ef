"""The `observables` section."""

from __future__ import annotations

import math
from typing import Annotated

import numpy as np

from cglsim.spec.timing import Time
from cglsim.spec.values import Count, Formula, Positive, Section, at_most


class Observables(Section):
    record: bool = True
    """Whether to record any."""
    every: Positive | None = None
    """Their interval. Left out: up to 256 samples, and on large grids at most one in 64 steps."""
    spectrum_bins: Annotated[Count, at_most(2**16)] = 64
    """The spectrum is summed into at most this many bands of |k|."""
    lyapunov: bool = False
    """Whether to estimate the largest Lyapunov exponent. It doubles the work."""
    custom: dict[str, Formula] = {}
    """Your own, by name: real numbers, such as `integral(abs(dx(u))^2)`."""

    def schedule(self, time: Time, points: int) -> np.ndarray:
        if not self.record:
            return np.empty(0)
        if self.every:
            return time.multiples(self.every)
        large = points > 2**15  # there a sample costs as much as several steps
        if time.steps is None:
            return time.multiples(time.end / (16 if large else 256))
        stride = max(math.ceil(time.steps / 256), 64 if large else 1)
        return time.multiples(stride * time.step_length())
