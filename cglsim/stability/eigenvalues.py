"""What a search for a state's eigenvalues finds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass
class Spectrum:
    """Without the neutral modes of the symmetries."""

    eigenvalues: np.ndarray  # rightmost first
    error: float  # of the growth rate
    mode: np.ndarray  # the real part of the leading eigenvector, as a state

    @property
    def growth_rate(self) -> float:
        return float(self.eigenvalues[0].real)


def rightmost_first(values: np.ndarray) -> np.ndarray:
    """The order in which to take them."""
    return np.lexsort((-values.imag, -values.real))
