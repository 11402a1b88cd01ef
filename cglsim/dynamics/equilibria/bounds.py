"""Bounds on the eigenvalues of a Jacobian J·w = K·w + a(x)·w + b(x)·w̄ on a periodic grid.

Write P = K + a, and let Re⟨w, Pw⟩/‖w‖² lie between p₋ and p₊. An eigenvector has a part w and a
conjugate part z, with λw = Pw + bz and λz = P̄z + b̄w. So Re λ ≤ p₊ + ‖b‖.

Dispersion damps nothing, but where it has one sign it keeps w and z from resonating. If
Im⟨w, Pw⟩ ≤ s·‖w‖² and |Im λ| ≥ Ω > s, then one part is at most ε = ‖b‖/(Ω − s) times the other.
The difference of the two equations' real parts then gives

    Re λ ≤ p₊ + (ε²·(p₊ − p₋) + ε·‖b − bᵀ‖)/(1 − ε²).

For a Kerr cavity or a Schrödinger equation this is sharp: it is minus the loss.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cglsim.dynamics.equilibria.frame import CoMovingFrame, linear_eigenvalues


@dataclass(frozen=True)
class Bounds:
    symbol: np.ndarray  # K in the co-moving frame, for each field and Fourier mode
    coupling: float  # ‖a‖ + ‖b‖
    coupling_modes: np.ndarray  # the size of each Fourier mode of a and b
    least: float  # the growth rate is at least this, the mean of all the real parts
    greatest: float  # and at most this
    fast: float  # Ω
    greatest_of_fast: float  # no eigenvalue with |Im λ| ≥ Ω has a larger real part


def bounds_of(frame: CoMovingFrame) -> Bounds | None:
    """Return None unless every axis is periodic, and g′(u) acts point by point."""
    axes = frame.operator.spec.axes()
    if not all(axis.periodic for axis in axes) or (parts := _pointwise_parts(frame)) is None:
        return None
    a, b = parts
    by_field = (-1, *[1] * len(axes))
    wavenumbers = np.meshgrid(*(axis.wavenumbers for axis in axes), indexing="ij", sparse=True)
    symbol = linear_eigenvalues(frame.operator) - 1j * frame.frequencies.reshape(by_field)
    symbol = symbol + 1j * sum(c * k for c, k in zip(frame.speeds, wavenumbers, strict=True))

    def greatest_real_part(factor: complex) -> float:
        """Bound Re⟨w, factor·Pw⟩ by Gershgorin's theorem."""
        hermitian = (factor * a + np.swapaxes(factor * a, 0, 1).conj()) / 2
        diagonal = np.einsum("ii...->i...", hermitian).real
        of_k = (factor * symbol).real.reshape(len(a), -1).max(axis=1).reshape(by_field)
        return float((of_k + diagonal + np.abs(hermitian).sum(axis=1) - np.abs(diagonal)).max())

    upper, lower = greatest_real_part(1), -greatest_real_part(-1)
    edge = min(greatest_real_part(1j), greatest_real_part(-1j))
    fast = max(edge + 1.5 * _norm(b), 0.0)
    ratio = _norm(b) / ((fast - edge) or 1)
    excess = ratio**2 * (upper - lower) + ratio * _norm(b - np.swapaxes(b, 0, 1))
    greatest = upper + _norm(b)
    of_fast = min(upper + excess / (1 - ratio**2), greatest)
    # The symmetry modes add zeros to the trace.
    trace = float((symbol.real + np.einsum("ii...->i...", a).real).sum())
    others = symbol.size - len(frame.symmetry_modes) / (1 if frame.operator.real else 2)
    modes = np.fft.fftn(np.concatenate([a, b]), axes=range(2, a.ndim), norm="forward")
    return Bounds(
        symbol,
        coupling=_norm(a) + _norm(b),
        coupling_modes=np.abs(modes).max(axis=(0, 1)),
        least=trace / others,
        greatest=greatest if fast else of_fast,
        fast=fast,
        greatest_of_fast=of_fast,
    )


def _pointwise_parts(frame: CoMovingFrame) -> tuple[np.ndarray, np.ndarray] | None:
    """Read a and b, of shape (fields, fields, *grid), off g′(u), and try them on a random w."""
    u, derivative = frame.u, frame.operator.nonlinear_derivative
    units = np.eye(len(u)).reshape(len(u), len(u), *[1] * (u.ndim - 1)) * np.ones_like(u)
    of_real = np.stack([derivative(unit) for unit in units], axis=1)
    trial = np.random.default_rng(0).normal(size=(*u.shape, 2)).view(complex)[..., 0]
    if frame.operator.real:
        a, b = of_real.real + 0j, np.zeros_like(of_real)
        trial = trial.real + 0j
    else:
        of_imaginary = np.stack([derivative(1j * unit) for unit in units], axis=1)
        a, b = (of_real - 1j * of_imaginary) / 2, (of_real + 1j * of_imaginary) / 2
    defect = np.abs((a * trial + b * trial.conj()).sum(axis=1) - derivative(trial)).max()
    is_pointwise = defect <= 1e-11 * frame.rate and not frame.operator.spec.dealias
    return (a, b) if is_pointwise else None


def _norm(matrices: np.ndarray) -> float:
    """Bound the 2-norm at every point by the largest sum of a row or a column."""
    return float(max(np.abs(matrices).sum(axis=axis).max() for axis in (0, 1)))
