"""Newton's method for states u = U(x − ct)·exp(iωt). It needs no matrix."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cglsim.dynamics.symmetries import Symmetries
from cglsim.stability.frame import Frame, reals
from cglsim.system.operator import Map, Operator

_MOST_ITERATIONS, _MOST_HALVINGS = 40, 6
_PATIENCE = 500  # products
_KRYLOV_BYTES, _LONGEST_BASIS = 2**29, 400


class Solution(NamedTuple):
    frame: Frame
    converged: bool  # to round-off


def newton(
    operator: Operator,
    symmetries: Symmetries,
    u: np.ndarray,
    most_products: int = 20_000,
    reach: float = math.inf,
) -> Solution:
    """It gives up once it has moved u by `reach`, as a share of its largest value."""
    frame, floor = Frame(operator, symmetries, u), round_off(operator)
    solver: LinearSolver | None = None
    goal, allowed = math.inf, 0
    for _ in range(_MOST_ITERATIONS):
        if not frame.misfit > floor:
            break
        solver = solver or LinearSolver(frame, most_products)
        if frame.misfit < goal:  # it has to halve with each quarter of the products
            goal, allowed = frame.misfit / 2, solver.products + max(most_products // 4, _PATIENCE)
        if solver.products >= min(allowed, most_products):
            break
        tolerance = min(max(frame.misfit / frame.stiffness, floor / frame.misfit / 4, 1e-6), 1e-3)
        step = frame.state(solver.solve(frame.deflated, -frame.residual, tolerance))
        better = _descend(frame, step)
        if better is None or np.abs(better.u - u).max() > reach * np.abs(u).max():
            operator.linearise(frame.u)
            break
        frame = better
    return Solution(frame, frame.misfit <= 100 * floor)


def round_off(operator: Operator) -> float:
    """Of F(u)/u. The finest mode of K magnifies the rounding of u."""
    return 2 * np.finfo(float).eps * operator.largest_rate


def nearest_wave(symmetries: Symmetries, u: np.ndarray) -> np.ndarray:
    """For each field, its strongest plane wave: a constant along axes without the symmetry."""
    axes = tuple(axis + 1 for axis in symmetries.shifts)
    others = tuple(set(range(1, u.ndim)).difference(axes))
    modes = np.fft.fftn(u.mean(axis=others, keepdims=True), axes=axes)
    for field in modes:
        field[np.arange(field.size).reshape(field.shape) != np.abs(field).argmax()] = 0
    return np.broadcast_to(np.fft.ifftn(modes, axes=axes), u.shape).copy()


def _descend(frame: Frame, step: np.ndarray) -> Frame | None:
    """The residual is relative, or shrinking u to 0 would always count as progress."""

    def merit(each: Frame) -> float:
        return float(np.linalg.norm(each.residual) / (np.linalg.norm(each.u) or 1))

    for share in 0.5 ** np.arange(_MOST_HALVINGS):
        with np.errstate(all="ignore"):
            trial = Frame(frame.operator, frame.symmetries, frame.u + share * step)
        if merit(trial) < (1 - share / 10) * merit(frame):
            return trial
    return None


class LinearSolver:
    """GMRES. The inverse of K, shifted clear of 0, takes the stiffness out of the problem."""

    def __init__(self, frame: Frame, most_products: int) -> None:
        self.products, self._most, self._state = 0, most_products, frame.state
        self._inverse = _inverse_of_k(frame.operator, frame.stiffness / 4)

    def precondition(self, vector: np.ndarray) -> np.ndarray:
        return reals(self._inverse(self._state(vector)))

    def solve(
        self, apply: Callable[[np.ndarray], np.ndarray], rhs: np.ndarray, tolerance: float
    ) -> np.ndarray:
        """As good a solution as the products that remain allow."""
        from scipy.sparse.linalg import LinearOperator, gcrotmk

        def product(vector: np.ndarray) -> np.ndarray:
            self.products += 1
            return apply(self.precondition(vector))

        remaining = max(self._most - self.products, 1)
        basis = max(min(longest_basis(rhs), remaining), 8)
        matrix = LinearOperator((rhs.size, rhs.size), product, dtype=float)
        restarts = max(min(remaining // basis, 8), 1)
        solution, _ = gcrotmk(matrix, rhs, rtol=tolerance, m=basis, k=4, maxiter=restarts)
        return self.precondition(solution)


def longest_basis(vector: np.ndarray) -> int:
    return max(min(_KRYLOV_BYTES // vector.nbytes, _LONGEST_BASIS), 8)


def _inverse_of_k(operator: Operator, clearance: float) -> Map:
    spec = operator.spec
    if any(spec.equation.alpha0) and not spec.axes()[0].periodic:
        # A drift between walls can make the eigenbasis too ill-conditioned to be of any use.
        equation = spec.equation.model_copy(update={"alpha0": (0.0,)})
        operator = Operator(spec.model_copy(update={"equation": equation}))

    def inverse(rates: np.ndarray) -> np.ndarray:
        return np.asarray(1 / (rates - rates.real.max() - clearance))

    return operator.compile(lambda s, w, _: s.from_modes(s.function(inverse, 1.0, s.to_modes(w))))
