"""What a search for a state's eigenvalues finds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

MOST_UNSTABLE = 96  # no more than these are counted


@dataclass
class Spectrum:
    """Without the neutral modes of the symmetries."""

    eigenvalues: np.ndarray  # rightmost first
    error: float  # of the growth rate
    mode: np.ndarray  # the real part of the leading eigenvector, as a state
    vector: Callable[[int], np.ndarray]  # the eigenvector of that number, over (Re u, Im u)
    noise: float  # the error, without the first-order bound on what the grid does to a shift

    @property
    def growth_rate(self) -> float:
        return float(self.eigenvalues[0].real)


def rightmost_first(values: np.ndarray) -> np.ndarray:
    """The order in which to take them."""
    return np.lexsort((-values.imag, -values.real))
