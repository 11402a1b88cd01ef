"""The shape of a state: |u|², which ignores the phase, compared up to a shift."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


class Shapes:
    def __init__(self, shifts: Sequence[int], grid: tuple[int, ...]) -> None:
        """`shifts` are the axes along which a state may be moved."""
        self._dims = tuple(axis + 1 for axis in shifts)
        self._modes = [
            # The finest mode cannot be moved by part of a cell.
            (np.fft.fftfreq(grid[axis]) * 2 * np.pi).reshape(-1, *[1] * (len(grid) - axis - 1))
            for axis in shifts
        ]
        self._movable = np.ones((1, *grid))
        for modes in self._modes:
            self._movable = self._movable * (modes != -np.pi)

    def of(self, u: np.ndarray) -> np.ndarray:
        """In Fourier modes along the axes that it may move on. Of a state, or of a stack."""
        shape = u.real**2 + u.imag**2
        for dim in self._dims:
            shape = np.fft.fft(shape, axis=dim - self._movable.ndim)
        return np.asarray(shape * self._movable)

    def signature(self, shape: np.ndarray) -> np.ndarray:
        """Cheap, and unchanged by a shift; but a mirror image has the same one."""
        return (shape.real**2 + shape.imag**2 if self._dims else shape).ravel()

    def aligned(self, shape: np.ndarray, target: np.ndarray) -> np.ndarray:
        """The shape, moved to where it best fits the target."""
        if not self._dims:
            return shape
        others = tuple(set(range(shape.ndim)).difference(self._dims))
        overlap = (shape * target.conj()).sum(axis=others, keepdims=True)
        fits = np.fft.ifftn(overlap, axes=self._dims).real
        cells = np.array(np.unravel_index(fits.argmax(), fits.shape), float)[list(self._dims)]
        for _ in range(4):  # Newton's method, for the part of a cell
            terms = overlap * self._move(cells)
            slope = [-(k * terms.imag).sum() for k in self._modes]
            curvature = [[(k * q * terms.real).sum() for k in self._modes] for q in self._modes]
            cells += (change := np.linalg.lstsq(curvature, slope, rcond=1e-12)[0].clip(-0.5, 0.5))
            if np.abs(change).max() < 1e-6:
                break
        return np.asarray(shape * self._move(cells))

    def distance(self, shape: np.ndarray, target: np.ndarray) -> float:
        return float(np.linalg.norm(self.aligned(shape, target) - target))

    def relief(self, shape: np.ndarray) -> float:
        """How much it varies in space: what a change of shape is measured against."""
        values = np.fft.ifftn(shape, axes=self._dims).real if self._dims else shape
        varying = values - values.mean(axis=tuple(range(1, shape.ndim)), keepdims=True)
        share = float(np.linalg.norm(varying) / (np.linalg.norm(values) or 1))
        return float(max(share, 1e-6) * np.linalg.norm(shape))

    def _move(self, cells: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(1j * sum(k * s for k, s in zip(self._modes, cells, strict=True))))
