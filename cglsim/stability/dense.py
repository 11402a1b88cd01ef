"""All the eigenvalues of L at once, on the Fourier modes that can matter.

The cost goes with the cube of the modes kept. The error of leaving modes out is only of second
order in what an eigenvector has of them, so far fewer are needed than a run needs points.
"""

from __future__ import annotations

import warnings

import numpy as np
import scipy.linalg

from cglsim.stability.eigenvalues import Spectrum, rightmost_first
from cglsim.stability.frame import Frame, reals

_FAINT = 2e-5  # of the strongest mode of u, or of g′(u)·u
# In 1D a soliton's eigenvalues sit beside a dense band, which Krylov methods resolve poorly.
_LARGEST, _LARGEST_IN_1D = 1200, 4200
_PIECE = 2**14  # values that are transformed at once; they stay in the cache


class KeptModes:
    """Orthonormal real coordinates for them. Axes that are not periodic keep their nodes."""

    def __init__(self, frame: Frame) -> None:
        self._frame, operator = frame, frame.operator
        self._dims = tuple(axis + 1 for axis in operator.gradients)
        self._from_the_end = tuple(dim - frame.u.ndim for dim in self._dims)
        fineness, allowed = np.zeros(frame.u.shape), np.ones(frame.u.shape, bool)
        for dim in self._dims:
            axis, shape = operator.spec.axes()[dim - 1], (-1, *[1] * (frame.u.ndim - dim - 1))
            fineness += (axis.fineness * axis.points / axis.length).reshape(shape) ** 2
            allowed &= (axis.fineness < operator.spec.kept_fineness()).reshape(shape)
        # An eigenvector need not share the period of u, so all coarser modes are kept too.
        self._kept = allowed & (fineness <= fineness[allowed & self._wanted()].max(initial=0))
        self._places = np.flatnonzero(self._kept)
        self.size = 2 * self._places.size
        self.are_few = self.size <= (_LARGEST_IN_1D if frame.u.ndim == 2 else _LARGEST)

    def expand(self, coordinates: np.ndarray) -> np.ndarray:
        """Of a vector, or of each row; and so is `reduce`."""
        rows = coordinates.shape[:-1]
        modes = np.zeros((*rows, self._kept.size), complex)
        modes[..., self._places] = np.ascontiguousarray(coordinates).view(complex)
        return reals(self._inverse(modes.reshape(*rows, *self._kept.shape))).reshape(*rows, -1)

    def reduce(self, vector: np.ndarray) -> np.ndarray:
        rows = vector.shape[:-1]
        states = np.ascontiguousarray(vector).view(complex).reshape(*rows, *self._kept.shape)
        return self._transform(states).reshape(*rows, -1).take(self._places, axis=-1).view(float)

    def matrix(self) -> np.ndarray:
        """Of the deflated L."""
        pieces = np.array_split(
            np.eye(self.size), -(-self.size // max(_PIECE // self._kept.size, 1))
        )
        return np.concatenate([self.reduce(self._frame.deflated(self.expand(p))) for p in pieces]).T

    def _wanted(self) -> np.ndarray:
        frame, operator = self._frame, self._frame.operator
        ones = np.ones_like(frame.u)
        # Beyond these modes K is too large for the rest of L to move an eigenvalue far.
        rates = np.abs(self._transform(operator.linear_part(self._inverse(ones))))
        wanted = rates <= rates.min() + 8 * frame.stiffness
        if len(self._dims) < frame.u.ndim - 1:
            return np.ones_like(wanted)  # K mixes the nodes of the other axes
        for part in (frame.u, operator.nonlinear_derivative(frame.u if frame.u.any() else ones)):
            sizes = np.abs(self._transform(part))
            wanted |= sizes > _FAINT * sizes.max()
        return np.asarray(wanted)

    def _transform(self, u: np.ndarray) -> np.ndarray:
        return np.fft.fftn(u, axes=self._from_the_end, norm="ortho")

    def _inverse(self, modes: np.ndarray) -> np.ndarray:
        return np.fft.ifftn(modes, axes=self._from_the_end, norm="ortho")


def dense_spectrum(frame: Frame, modes: KeptModes) -> Spectrum:
    matrix = modes.matrix()
    values = scipy.linalg.eigvals(matrix, check_finite=False)
    values = np.delete(values, np.abs(values + frame.stiffness).argsort()[: len(frame.neutral)])
    values = values[rightmost_first(values)]

    def on_grid(right: np.ndarray) -> np.ndarray:
        return modes.expand(right.real) + 1j * modes.expand(right.imag)

    right, left = _eigenvectors(matrix, values[0])
    vector = on_grid(right)
    left_out = np.linalg.norm(
        frame.deflated(vector.real) + 1j * frame.deflated(vector.imag) - values[0] * vector
    )
    disturbance = 10 * np.finfo(float).eps * frame.operator.largest_rate + 10 * frame.misfit
    disturbance += left_out**2 / frame.stiffness
    condition, asymmetry = 1 / max(abs(left.conj() @ right), 1e-300), frame.asymmetry()
    error, noise = (
        float(min(total * condition, np.sqrt(total * frame.stiffness)))
        for total in (disturbance + asymmetry, disturbance + asymmetry**2 / frame.stiffness)
    )
    return Spectrum(
        values,
        error,
        frame.state(vector.real),
        lambda number: on_grid(_eigenvectors(matrix, values[number], number)[0]),
        noise,
    )


def _eigenvectors(
    matrix: np.ndarray, value: complex, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The right one and the left one, by inverse iteration. A multiple value has one per seed."""
    beside = value + 1e-13 * (np.abs(matrix).max() or 1)
    with warnings.catch_warnings(action="ignore"):
        factors = scipy.linalg.lu_factor(matrix - beside * np.eye(len(matrix)), check_finite=False)
    right = left = np.random.default_rng(seed).normal(size=len(matrix)).astype(complex)
    for _ in range(2):
        right, left = (scipy.linalg.lu_solve(factors, v, t) for v, t in ((right, 0), (left, 2)))
        right, left = right / np.linalg.norm(right), left / np.linalg.norm(left)
    return right * np.exp(-1j * np.angle(right[np.abs(right).argmax()])), left
