"""When a state comes back to the shape that it had, and how nearly."""

from __future__ import annotations

from collections import deque

import numpy as np
from numpy.polynomial import Polynomial

from cglsim.stability.shapes import Shapes

_POINTS = 7  # of the polynomial in time that locates a return
_FAR = 0.5  # from a miss this large, nothing between two looks comes near the start
_VANDERMONDE = np.vander(np.arange(_POINTS) - _POINTS // 2, increasing=True)


class Recurrence:
    """Is shown states at equal intervals, of which a turn of the motion must span a dozen."""

    def __init__(self, shapes: Shapes, start: np.ndarray, interval: float) -> None:
        self._shapes, self._interval, self._count = shapes, interval, 0
        self._start = self._furthest = shapes.of(start)
        self._origin = shapes.signature(self._start)
        self._recent = deque([(self._start, 0.0)], _POINTS)
        self._reach, self._heading = 0.0, np.empty(0)
        # The time of each, and its miss over the furthest that the shape had been from its start.
        self.returns: list[tuple[float, float]] = []

    def show(self, states: np.ndarray) -> None:
        shapes = self._shapes.of(states)
        offsets = self._shapes.signature(shapes).reshape(len(states), -1) - self._origin
        for shape, offset in zip(shapes, offsets, strict=True):
            self._note(shape, offset)

    def _note(self, shape: np.ndarray, offset: np.ndarray) -> None:
        distance = float(offset @ offset)
        self._count += 1
        self._recent.append((shape, distance))
        if self._count == 1:
            self._heading = offset
        if distance > self._reach:
            self._reach, self._furthest = distance, shape
        if len(self._recent) == _POINTS:
            before, here, after = (self._recent[_POINTS // 2 + k][1] for k in (-1, 0, 1))
            if before > here <= after and here < self._reach / 4 and self._heads_as_at_first():
                self._locate()

    def _heads_as_at_first(self) -> bool:
        """A swing passes through its start on the way back too."""
        a, b = (self._shapes.signature(self._recent[_POINTS // 2 + k][0]) for k in (0, 1))
        return bool((b - a) @ self._heading > 0)

    def _locate(self) -> None:
        reach = self._shapes.distance(self._furthest, self._start)
        best, miss = 0.0, self._shapes.distance(self._recent[_POINTS // 2][0], self._start)
        if miss < _FAR * reach:
            best, miss = self._between_looks()
        time = (self._count - _POINTS // 2 + best) * self._interval
        self.returns.append((time, miss / reach))

    def _between_looks(self) -> tuple[float, float]:
        offsets = [
            self._shapes.aligned(shape, self._start) - self._start for shape, _ in self._recent
        ]
        powers = np.linalg.solve(_VANDERMONDE, np.reshape(offsets, (_POINTS, -1)))
        products = (powers.conj() @ powers.T).real
        square = Polynomial(
            [np.fliplr(products).trace(k) for k in range(_POINTS - 1, -_POINTS, -1)]
        )
        turns = square.deriv().roots()
        candidates = np.append(turns.real[np.abs(turns) < 1.5], 0)
        best = float(candidates[square(candidates).argmin()])
        return best, float(np.linalg.norm(best ** np.arange(_POINTS) @ powers))
