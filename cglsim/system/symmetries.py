"""The continuous symmetries of an equation. They are found by trying them, never assumed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cglsim.system.operator import Operator

_BROKEN = 1e-11  # of the size of F; round-off is far below


@dataclass(frozen=True)
class Symmetries:
    charges: np.ndarray  # a row q for each turn of the phases, u_f → u_f·exp(i·q_f·θ)
    shifts: tuple[int, ...]  # the axes along which a state may be moved


def symmetries_of(operator: Operator) -> Symmetries:
    # Rough, so that it has every mode, and of all sizes, so that no term is lost beside another.
    random = np.random.default_rng(0)
    u = random.normal(size=(*operator.shape, 2)).view(complex)[..., 0]
    trials = [(size * u, operator(size * u)) for size in (1e-6, 1.0)]
    shifts = tuple(
        axis
        for axis in operator.gradients
        if all(_commutes_with_shift(operator, *trial, axis + 1) for trial in trials)
    )
    return Symmetries(_charges(operator, trials), shifts)


def _commutes_with_shift(operator: Operator, u: np.ndarray, rhs: np.ndarray, dim: int) -> bool:
    change = operator(np.roll(u, 1, dim)) - np.roll(rhs, 1, dim)
    return bool(np.linalg.norm(change) <= _BROKEN * np.linalg.norm(rhs))


def _charges(operator: Operator, trials: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The q for which F′(u)·(iq·u) = iq·F(u), in reduced row echelon form."""
    fields, blocks = operator.shape[0], []
    turns = 1j * np.eye(fields).reshape(fields, fields, *[1] * (len(operator.shape) - 1))
    for u, rhs in trials:
        operator.linearise(u)
        misfits = [
            (operator.derivative(turn * u) - turn * rhs).view(float).ravel() for turn in turns
        ]
        blocks.append(
            np.asarray(np.linalg.qr(np.transpose(misfits), "r")) / (np.linalg.norm(rhs) or 1)
        )
    _, sizes, directions = np.linalg.svd(np.nan_to_num(np.concatenate(blocks), nan=1.0))
    charges = directions[sizes <= _BROKEN]
    leading: list[int] = []
    for field in range(fields):
        if np.linalg.matrix_rank(charges[:, [*leading, field]], 1e-6) > len(leading):
            leading.append(field)
    return np.linalg.solve(charges[:, leading], charges).round(9) + 0.0
