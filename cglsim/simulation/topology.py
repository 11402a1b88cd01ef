"""Winding numbers and defects, by counting where u crosses the negative real axis."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

# Below this share of the largest |u|, the phase is round-off.
_FAINT = 1e-7


def winding_numbers(u: np.ndarray, modulus: np.ndarray, periodic: bool) -> np.ndarray:
    """The turns of the phase along each row. NaN where u all but vanishes, as beside a pulse."""
    crossings = _crossings(u, 1)
    if periodic:
        turns = crossings.sum(axis=1).astype(float)
    else:
        ends = np.angle(u[:, [0, -1]] + 0.0)  # adding 0 turns −0 into the 0 that is counted above
        turns = crossings[:, :-1].sum(axis=1) + (ends[:, 1] - ends[:, 0]) / (2 * np.pi)
    return np.where(modulus.min(axis=1) > _FAINT * modulus.max(axis=1), turns, np.nan)


def defect_count(u: np.ndarray, modulus: np.ndarray, periodic: Sequence[bool]) -> int:
    """The cell faces around which the phase turns: point defects in 2D, line length in 3D."""
    crossings = [_crossings(u, axis) for axis in range(u.ndim)]
    visible = modulus > _FAINT * modulus.max()
    count = 0
    for a, b in itertools.combinations(range(u.ndim), 2):
        turns = (
            crossings[a]
            - np.roll(crossings[a], -1, b)
            + np.roll(crossings[b], -1, a)
            - crossings[b]
        )
        cells = tuple(slice(-1 if k in (a, b) and not periodic[k] else None) for k in range(u.ndim))
        count += int(np.count_nonzero((turns * visible)[cells]))
    return count


def _crossings(u: np.ndarray, axis: int) -> np.ndarray:
    """+1 where the step to the next node takes the phase up through π, −1 down, otherwise 0."""
    below = (u.imag < 0).view(np.int8)
    crossings = np.roll(below, -1, axis) - below
    here = np.unravel_index(np.flatnonzero(crossings != 0), u.shape)  # faster than nonzero
    after = tuple((index + 1) % u.shape[k] if k == axis else index for k, index in enumerate(here))
    turning = (u[after] * u[here].conj()).imag
    crossings[here] *= turning * crossings[here] > 0
    return np.asarray(crossings)
