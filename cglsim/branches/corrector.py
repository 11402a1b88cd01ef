"""Newton's method for a state and its keys together, on a plane that cuts across the branch."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cglsim.branches.bordered import BorderedSolver
from cglsim.branches.family import Family, Lost, Metric
from cglsim.stability.frame import Frame
from cglsim.stability.newton import round_off

_MOST_ITERATIONS = 10
_VANISHED = 1e-9  # of the size that the metric expects


class Solved(NamedTuple):
    x: np.ndarray
    frame: Frame


class Corrector:
    def __init__(self, family: Family) -> None:
        self.family, self.solver = family, BorderedSolver()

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
            step = self.solver.solve(frame, slopes, rows, rhs, tolerance)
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
        return np.array([self.solver.solve(at.frame, slopes, rows, t, tolerance) for t in targets])
