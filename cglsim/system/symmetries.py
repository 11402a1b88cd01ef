"""The continuous symmetries of an equation. They are found by trying them, never assumed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cglsim.system.operator import Operator

_BROKEN = 1e-11  # of the size of F; round-off is far below


@dataclass(frozen=True)
class Symmetries:
    charges: np.ndarray  # a row q for each turn of the phases, u_f → u_f·exp(i·q_f·θ)
    shifts: tuple[int, ...]  # the axes along which a state may be moved


class _Trial(NamedTuple):
    u: np.ndarray
    time: float


def symmetries_of(operator: Operator) -> Symmetries:
    # Rough, so that it has every mode, and of all sizes, so that no term is lost beside another.
    random = np.random.default_rng(0)
    u = random.normal(size=(*operator.shape, 2)).view(complex)[..., 0]
    trials = [_Trial(size * u, 0.0) for size in (1e-6, 1.0)]
    if operator.spec.equation.term:
        trials += [_Trial(size * u, 0.0) for size in (1e-2, 50.0)]
    if not operator.autonomous:
        trials += [_Trial(u, time) for time in 0.0137 * 13.0 ** np.arange(7)]
    # A term may overflow on a state that no run would reach.
    trials = [trial for trial in trials if np.abs(operator(*trial)).max() < 1e150] or trials
    shifts = tuple(
        axis
        for axis in operator.gradients
        if all(_commutes_with_shift(operator, trial, axis + 1) for trial in trials)
    )
    return Symmetries(_charges(operator, trials), shifts)


def _commutes_with_shift(operator: Operator, trial: _Trial, dim: int) -> bool:
    rhs = operator(*trial)
    change = operator(np.roll(trial.u, 1, dim), trial.time) - np.roll(rhs, 1, dim)
    return bool(np.linalg.norm(change) <= _BROKEN * np.linalg.norm(rhs))


def _charges(operator: Operator, trials: list[_Trial]) -> np.ndarray:
    """The q for which F′(u)·(iq·u) = iq·F(u), in reduced row echelon form."""
    fields, blocks, derivative = operator.shape[0], [], operator.derivative
    turns = 1j * np.eye(fields).reshape(fields, fields, *[1] * (len(operator.shape) - 1))
    for u, time in trials:
        rhs = operator(u, time)
        operator.linearise(u)
        misfits = [(derivative(turn * u) - turn * rhs).view(float).ravel() for turn in turns]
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
