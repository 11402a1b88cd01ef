"""Linear systems in L − λ with a few more rows and columns, which keep them regular at a fold.

They are solved by GMRES, without a matrix. Where few modes matter, the LU factors of L on those
modes precondition it. They serve for many steps, and are renewed when GMRES slows down.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, gcrotmk

from cglsim.branches.family import Lost
from cglsim.stability.dense import KeptModes
from cglsim.stability.frame import Frame
from cglsim.stability.newton import LinearSolver, longest_basis, round_off

Map = Callable[[np.ndarray], np.ndarray]
_PATIENCE, _RESTARTS = 24, 4
_CLEARANCE = 1e-4  # of the stiffness; it keeps the factors regular where L is not


def on_parts(real_map: Map, vector: np.ndarray) -> np.ndarray:
    """A real matrix, on a vector that may be complex."""
    if np.iscomplexobj(vector):
        return real_map(vector.real) + 1j * real_map(vector.imag)
    return real_map(vector)


class BorderedSolver:
    def __init__(self) -> None:
        self._inverses: dict[bool, Map] = {}  # for a real λ, and for a complex one
        self._large = False

    def solve(
        self,
        frame: Frame,
        columns: np.ndarray,
        rows: np.ndarray,
        rhs: np.ndarray,
        tolerance: float,
        shift: complex = 0.0,
    ) -> np.ndarray:
        """(w, a) with (L − shift)·w + a·columns = the head of rhs, and rows·(w, a) = its tail."""
        size, turning = columns.shape[1], isinstance(shift, complex)
        # The borders are scaled to L, so that GMRES weighs all equations alike.
        across = frame.stiffness / np.maximum(np.linalg.norm(rows, axis=1), 1e-300)
        widths = np.maximum(np.linalg.norm(columns, axis=1), 1e-6 * frame.stiffness)
        rhs = np.concatenate([rhs[:size], across * rhs[size:]])

        def precondition(vector: np.ndarray) -> np.ndarray:
            return np.concatenate([self._inverses[turning](vector[:size]), vector[size:] / widths])

        def apply(vector: np.ndarray) -> np.ndarray:
            w, extra = vector[:size], vector[size:]
            image = on_parts(frame.deflated, w) - shift * w + extra @ columns
            return np.concatenate([image, across * (rows @ vector)])

        def improved(guess: np.ndarray, basis: int, restarts: int) -> tuple[np.ndarray, bool]:
            matrix = LinearOperator(
                (rhs.size, rhs.size), lambda v: apply(precondition(v)), dtype=rhs.dtype
            )
            wanted, rest = tolerance * np.linalg.norm(rhs), rhs - apply(guess)
            change, _ = gcrotmk(matrix, rest, rtol=0, atol=wanted, m=basis, k=1, maxiter=restarts)
            guess = guess + precondition(change)
            noise = round_off(frame.operator) * np.linalg.norm(guess)
            return guess, bool(np.linalg.norm(rhs - apply(guess)) <= 3 * wanted + 10 * noise)

        if not np.isfinite(rhs).all():
            raise Lost("the equation has no finite value here")
        if turning not in self._inverses or self._large:
            self._inverses[turning] = _inverse_of_k(frame)
        solution, done = np.zeros_like(rhs), False
        if not self._large:
            solution, done = improved(solution, _PATIENCE, 1)
        if not done:
            modes = KeptModes(frame)
            self._large = not modes.are_few
            if modes.are_few:
                self._inverses[turning] = _inverse_on(modes, frame, shift)
            solution, done = improved(solution, longest_basis(rhs), _RESTARTS)
        if not np.isfinite(solution).all():
            raise Lost("the linear system is singular")
        return solution


def _inverse_of_k(frame: Frame) -> Map:
    inverse = LinearSolver(frame, 0).precondition
    return lambda vector: on_parts(inverse, vector)


def _inverse_on(modes: KeptModes, frame: Frame, shift: complex) -> Map:
    """Of L − shift on these modes, and of K on the finer ones."""
    matrix = modes.matrix() - (shift + _CLEARANCE * frame.stiffness) * np.eye(modes.size)
    factors, fine = scipy.linalg.lu_factor(matrix, check_finite=False), _inverse_of_k(frame)

    def inverse(vector: np.ndarray) -> np.ndarray:
        coarse = on_parts(modes.reduce, vector)
        solved = on_parts(modes.expand, scipy.linalg.lu_solve(factors, coarse, check_finite=False))
        if modes.size == vector.size:
            return solved
        return solved + fine(vector - on_parts(modes.expand, coarse))

    return inverse
