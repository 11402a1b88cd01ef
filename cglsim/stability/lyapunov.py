"""Lyapunov exponents, from twins that are kept close and orthogonal (Benettin et al., 1980)."""

from __future__ import annotations

import numpy as np

from cglsim.system.flow import Flow

SEPARATION = 1e-7  # relative: far above round-off, and far below where a twin is nonlinear
_BLOCKS = 8


class Twins:
    def __init__(self, flow: Flow, state: np.ndarray, count: int) -> None:
        """`state` is packed, and is stepped by the caller."""
        self._flow, self._state, layout = flow, state, flow.layout
        normals = np.random.default_rng(0).standard_normal((count, layout.fields, *layout.shape, 2))
        self._twins = layout.pack(normals.view(complex)[..., 0]).reshape(count, -1)
        self._place(self._twins)
        self._durations: list[float] = []
        self._growths: list[np.ndarray] = []

    def follow(self, time: float, tau: float, steps: int) -> bool:
        """Take the steps that the state has just taken. False if a twin diverges."""
        if any(self._flow.take(twin, time, tau, steps) for twin in self._twins):
            return False
        distance = self._distance
        sizes = self._place(self._twins - self._state)
        self._durations.append(tau * steps)
        self._growths.append(np.log(np.maximum(sizes / distance, 1e-300)))
        return True

    def exponents(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The exponents, their standard errors, and the time that they are averaged over.

        The first quarter is left out, as the twins have yet to find their directions.
        """
        first = len(self._durations) // 4
        durations, growths = np.array(self._durations[first:]), np.array(self._growths[first:])
        blocks = np.array_split(np.arange(durations.size), min(_BLOCKS, durations.size))
        means = [growths[block].sum(axis=0) / durations[block].sum() for block in blocks]
        errors = np.std(means, axis=0) / np.sqrt(len(means) - 1) if len(means) > 1 else np.inf
        total = float(durations.sum())
        return growths.sum(axis=0) / total, errors * np.ones(growths.shape[1]), total

    def steepest_rise(self) -> float:
        """The most that the first twin has parted over any stretch of time, as a logarithm."""
        growth = np.cumsum([0, *(each[0] for each in self._growths)])
        return float((growth - np.minimum.accumulate(growth)).max())

    def _place(self, offsets: np.ndarray) -> np.ndarray:
        """Returns how far each offset reached beyond those before it."""
        self._distance = SEPARATION * max(float(np.linalg.norm(self._state)), 1e-100)
        if len(offsets) == 1:
            sizes = np.linalg.norm(offsets, axis=1)
            directions = offsets / max(sizes[0], 1e-300)
        else:
            basis, triangle = np.linalg.qr(offsets.T)
            directions, sizes = basis.T, np.abs(triangle.diagonal())
        self._twins[:] = self._state + self._distance * directions
        return np.asarray(sizes)
