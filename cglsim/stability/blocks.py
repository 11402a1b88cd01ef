"""About a uniform state or a plane wave, L is one small matrix for each wavenumber."""

from __future__ import annotations

import numpy as np

from cglsim.space import Axis, MatrixAxis
from cglsim.stability.eigenvalues import Spectrum, rightmost_first
from cglsim.stability.frame import Frame, reals


def spectrum_by_blocks(frame: Frame) -> Spectrum | None:
    """None unless L has that form. It is read off L itself, and then tried on a random state."""
    u, grid = frame.u, tuple(range(1, frame.u.ndim))
    modulus = np.abs(u)
    if (np.ptp(modulus, axis=grid) > 1e-9 * modulus.max()).any():
        return None
    carrier = np.exp(1j * np.angle(u) * (modulus > 1e-9 * modulus.max()))
    modes = _Modes(frame.operator.spec.axes())

    def image(parts: np.ndarray) -> np.ndarray:
        """L on the real and imaginary parts of u's envelope, in modes."""
        w = frame.derivative(carrier * (parts[: len(u)] + 1j * parts[len(u) :])) / carrier
        return modes.analyse(np.concatenate([w.real, w.imag]))

    every_mode = modes.synthesise(np.ones((1, *u.shape[1:]))).real
    units = np.eye(2 * len(u)).reshape(2 * len(u), -1, *[1] * len(grid))
    blocks = np.stack([image(unit * every_mode) for unit in units], axis=1)
    trial = np.random.default_rng(0).normal(size=blocks.shape[1:])
    expected = image(trial)
    misfit = np.abs(np.einsum("ij...,j...->i...", blocks, modes.analyse(trial)) - expected).max()
    if not misfit <= 1e-9 * np.abs(expected).max():
        return None

    blocks = np.moveaxis(blocks.reshape(2 * len(u), 2 * len(u), -1), -1, 0)
    error = 20 * np.finfo(float).eps * frame.operator.largest_rate + 10 * frame.misfit
    for mode in frame.neutral:
        envelope = frame.state(mode) / carrier
        parts = modes.analyse(np.concatenate([envelope.real, envelope.imag])).reshape(
            2 * len(u), -1
        )
        at = int(np.abs(parts).sum(axis=0).argmax())
        direction = parts[:, at] / np.linalg.norm(parts[:, at])
        blocks[at] -= _far(frame) * np.outer(direction, direction.conj())
    values = _eigenvalues(blocks)
    values.imag[np.abs(values.imag) < error] = 0  # the blocks are complex, even where L is not
    moved = np.abs(values + _far(frame)).ravel().argsort()[: len(frame.neutral)]
    kept = np.delete(np.arange(values.size), moved)
    kept = kept[rightmost_first(values.ravel()[kept])]

    def vector(number: int) -> np.ndarray:
        at, place = divmod(kept[number], values.shape[1])
        own, vectors = np.linalg.eig(blocks[at])
        alone = np.zeros((2 * len(u), len(blocks)), complex)
        # Of two equal eigenvalues in a block, each gets a vector of its own.
        apart = np.abs(own - values[at, place]) + error * (np.arange(own.size) != place)
        alone[:, at] = vectors[:, apart.argmin()]
        parts = modes.synthesise(alone.reshape(-1, *u.shape[1:]))
        real, imag = (carrier * (p[: len(u)] + 1j * p[len(u) :]) for p in (parts.real, parts.imag))
        return reals(real) + 1j * reals(imag)

    vectors = np.linalg.eig(blocks[kept[0] // values.shape[1]])[1]
    # Two eigenvalues that meet, as in a conservative equation, are far more sensitive.
    error = min(error * np.linalg.cond(vectors), np.sqrt(error * _far(frame)))
    return Spectrum(values.ravel()[kept], error, frame.state(vector(0).real), vector, error)


def _eigenvalues(blocks: np.ndarray) -> np.ndarray:
    """Those of one field's blocks have a closed form, which is far quicker."""
    if blocks.shape[1] > 2:
        return np.linalg.eigvals(blocks).astype(complex)
    (a, b), (c, d) = np.moveaxis(blocks, 0, -1).astype(complex)
    root = np.sqrt((a - d) ** 2 + 4 * b * c)
    return np.stack([a + d + root, a + d - root], axis=1) / 2


def _far(frame: Frame) -> float:
    return 2 * frame.stiffness


class _Modes:
    """The eigenvectors of the Laplacian, for arrays of shape (parts, *grid)."""

    def __init__(self, axes: list[Axis]) -> None:
        self._vectors = [
            axis.eigenbasis(1.0, 0.0)[1] if isinstance(axis, MatrixAxis) else None for axis in axes
        ]
        self._inverses = [None if each is None else np.linalg.inv(each) for each in self._vectors]

    def analyse(self, values: np.ndarray) -> np.ndarray:
        for dim, matrix in enumerate(self._inverses, start=1):
            values = np.fft.fft(values, axis=dim) if matrix is None else _along(matrix, values, dim)
        return values

    def synthesise(self, modes: np.ndarray) -> np.ndarray:
        for dim, matrix in enumerate(self._vectors, start=1):
            modes = np.fft.ifft(modes, axis=dim) if matrix is None else _along(matrix, modes, dim)
        return modes


def _along(matrix: np.ndarray, values: np.ndarray, dim: int) -> np.ndarray:
    return np.moveaxis(np.tensordot(matrix, values, (1, dim)), 0, dim)
