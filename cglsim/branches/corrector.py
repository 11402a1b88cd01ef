"""Newton's method for a state and its keys together, on a plane across the branch (Keller, 1977)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cglsim.branches.bordered import BorderedSolver, on_parts
from cglsim.branches.family import Family, Lost, Metric
from cglsim.stability.frame import Frame
from cglsim.stability.newton import round_off

_MOST_ITERATIONS = 10
_VANISHED = 1e-9  # of the size that the metric expects


class Solved(NamedTuple):
    x: np.ndarray
    frame: Frame


class Eigenpair(NamedTuple):
    value: complex  # a float, if it is to stay real
    vector: np.ndarray


class Corrector:
    def __init__(self, family: Family) -> None:
        self.family, self._solver = family, BorderedSolver()

    def solve(self, guess: np.ndarray, rows: np.ndarray, metric: Metric, reach: float) -> Solved:
        """The solution x within `reach` of the guess that has rows·x = rows·guess."""
        family, x, before, moved = self.family, guess.copy(), math.inf, math.inf
        held = np.flatnonzero(rows[np.count_nonzero(rows, axis=1) == 1].any(axis=0))
        for _ in range(_MOST_ITERATIONS):
            # A relative residual would never see 0 arrive, and round-off is no field to judge.
            family.clear_fields(x, _VANISHED * metric.size)
            frame = family.frame(x)
            misfit, floor = frame.misfit, round_off(frame.operator)
            if misfit <= floor or before / 4 < misfit <= 100 * floor:
                return Solved(x, frame)
            if moved > 1e-5:
                slopes = family.slopes(frame, x)
            rhs = np.concatenate([-frame.residual, rows @ (guess - x)])
            tolerance = min(max(floor / misfit / 10, 1e-6), 1e-2)
            step = self._solver.solve(frame, slopes, rows, rhs, tolerance)
            step[held] = 0
            x, length = x + step, metric.norm(step)
            if not (metric.norm(x - guess) < reach and length < max(moved, 1e-7)):
                break
            before, moved = misfit, length
        raise Lost("Newton's method did not converge")

    def tangents(self, at: Solved, rows: np.ndarray, tolerance: float = 1e-7) -> np.ndarray:
        """For each row, the direction among the solutions that changes it by 1, and no other."""
        slopes, targets = (
            self.family.slopes(at.frame, at.x),
            map(self.family.along_key, range(len(rows))),
        )
        return np.array([self._solver.solve(at.frame, slopes, rows, t, tolerance) for t in targets])

    def eigenpair(self, frame: Frame, guess: Eigenpair) -> Eigenpair:
        """Newton's method again, on the whole grid, so the value is good to round-off."""
        value, vector = guess.value, guess.vector / np.linalg.norm(guess.vector)
        row, before = np.append(vector.conj(), 0)[None], math.inf
        floor = round_off(frame.operator) + 1e-14 * frame.stiffness
        for _ in range(_MOST_ITERATIONS):
            residual = on_parts(frame.deflated, vector) - value * vector
            misfit = float(np.linalg.norm(residual))
            if misfit <= floor or before / 4 < misfit <= 1e3 * floor:
                return Eigenpair(value, vector)
            tolerance = min(max(floor / misfit / 10, 1e-5), 1e-2)
            rhs = np.append(-residual, 0)
            step = self._solver.solve(frame, -vector[None], row, rhs, tolerance, value)
            value, vector, before = value + step[-1].item(), vector + step[:-1], misfit
            if np.linalg.norm(vector) > 2:
                break  # it is turning into another one
        raise Lost("an eigenvalue could not be followed")
