"""What a search for the eigenvalues of a Jacobian finds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cglsim.dynamics.attractors import GrowthRate


@dataclass(frozen=True)
class Spectrum:
    """The symmetry modes are left out."""

    growth: GrowthRate
    eigenvalues: np.ndarray  # those that have converged, rightmost first; there may be none
    vector: Callable[[int], np.ndarray]  # the eigenvector of that number, over (Re u, Im u)
    mode: np.ndarray  # the fastest-growing disturbance that was found, over (Re u, Im u) too
    is_band: bool = False  # whether that mode is a mixture, from the edge of a dense band


def rightmost_first(values: np.ndarray) -> np.ndarray:
    """Return the order in which to take them."""
    return np.lexsort((-values.imag, -values.real))


def slowest_of_rightmost(values: np.ndarray, tolerance: float) -> int:
    """Return the place of the leading value. Of a band with equal real parts, it is the slowest."""
    tied = np.flatnonzero(values.real >= values.real.max() - tolerance)
    return int(tied[np.abs(values.imag[tied]).argmin()])
