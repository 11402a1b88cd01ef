"""An equation ∂ₜu = Ku + g(u, t) on a grid, with its symmetries and its steps.

States have the shape (…, fields, *points), so that many are stepped as one array.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import expm


class Periodic:
    """A ring or a torus. K is its symbol, with the shape (fields, *points)."""

    apply = staticmethod(np.multiply)

    def __init__(self, *axes):
        """Each axis is (start, length, points)."""
        self.lengths = [length for _, length, _ in axes]
        self.points = tuple(points for _, _, points in axes)
        self.x = np.meshgrid(*(a + b * np.arange(n) / n for a, b, n in axes), indexing="ij")
        waves = (2 * np.pi * np.fft.fftfreq(n, length / n) for _, length, n in axes)
        self.k = np.meshgrid(*waves, indexing="ij")
        self.cell = np.prod(self.lengths) / np.prod(self.points)
        # On few points a product costs less than a call of the FFT.
        self._dense = len(axes) == 1 and self.points[0] <= 64
        if self._dense:
            self._forward = np.fft.fft(np.eye(self.points[0]))
            self._backward = np.fft.ifft(np.eye(self.points[0]))

    def modes(self, u):
        if self._dense and u.size < 600:
            return _product(u, self._forward)
        return np.fft.fft(u) if len(self.points) == 1 else np.fft.fft2(u)

    def nodes(self, v):
        if self._dense and v.size < 600:
            return _product(v, self._backward)
        return np.fft.ifft(v) if len(self.points) == 1 else np.fft.ifft2(v)

    def dx(self, u):
        return self.nodes(1j * self.k[0] * self.modes(u))

    @staticmethod
    def phi(z):
        """exp(z) and φ₁, φ₂, φ₃, as means over a circle round z, where nothing cancels."""
        circle = z[..., None] + np.exp(2j * np.pi * (np.arange(32) + 0.37) / 32)
        first = (np.exp(circle) - 1) / circle
        second = (first - 1) / circle
        return np.exp(z), first.mean(-1), second.mean(-1), ((second - 0.5) / circle).mean(-1)


def _product(u, matrix):
    return u.reshape(-1, u.shape[-1]).dot(matrix).reshape(u.shape)


class Walls:
    """An interval with one field. K is a matrix on the inner nodes, made of `d1` and `d2`."""

    def __init__(self, start, length, points, ends=("dirichlet", "dirichlet"), basis="chebyshev"):
        self.points = (points,)
        derivatives = _collocation if basis == "chebyshev" else _differences
        x, first, second = derivatives(points + 2)
        identity = np.eye(points + 2)
        rows = [identity if end == "dirichlet" else first for end in ends]
        conditions = np.array([rows[0][0], rows[1][-1]])
        extension = identity[:, 1:-1].copy()
        extension[[0, -1]] = -np.linalg.solve(conditions[:, [0, -1]], conditions[:, 1:-1])
        self.x = [start + length * x[1:-1]]
        self.d1 = first[1:-1] @ extension / length
        self.d2 = second[1:-1] @ extension / length**2
        self.identity = np.eye(points)

    @staticmethod
    def modes(u):
        return u

    nodes = modes

    @staticmethod
    def apply(matrix, v):
        return _product(v, matrix.T)

    @staticmethod
    def phi(z):
        """exp(z) and φ₁, φ₂, φ₃, as the first row of one block exponential."""
        n = len(z)
        block = np.eye(4 * n, k=n, dtype=z.dtype)
        block[:n, :n] = z
        return [part.astype(complex) for part in np.split(expm(block)[:n], 4, axis=1)]


def _collocation(count):
    """Chebyshev–Lobatto points on [0, 1], and the first two derivatives."""
    x = (1 - np.cos(np.pi * np.arange(count) / (count - 1))) / 2
    weights = (-1.0) ** np.arange(count)
    weights[[0, -1]] *= 2
    first = np.outer(weights, 1 / weights) / (x[:, None] - x + np.eye(count))
    first -= np.diag(first.sum(axis=1))
    return x, first, first @ first


def _differences(count):
    """Equal cells on [0, 1], and the first two derivatives to order four, by Taylor's theorem."""
    matrices = np.zeros((2, count, count))
    for order in (1, 2):
        for row in range(1, count - 1):
            width = 5 if 1 < row < count - 2 else 4 + order
            first = min(max(row - 2, 0), count - width)
            powers = np.vander(np.arange(width) + first - row, increasing=True).T
            stencil = np.linalg.solve(powers, order * np.eye(width)[order])
            matrices[order - 1, row, first : first + width] = stencil * (count - 1) ** order
    return np.linspace(0, 1, count), *matrices


@dataclass
class Symmetry:
    """Multiplies each mode by exp(iθ·weights), where θ has the period `extent`."""

    weights: object
    extent: float = 2 * np.pi
    axis: int | None = None  # of a shift: u(x) becomes u(x − θ)


def shifts(grid):
    return [
        Symmetry(-k, length, axis)
        for axis, (k, length) in enumerate(zip(grid.k, grid.lengths, strict=True))
    ]


def phase(*charges):
    """A turn of the phase, in which each field takes part by its charge. For one axis."""
    return Symmetry(np.array(charges)[:, None] if charges else 1)


@dataclass
class Model:
    """The units are such that a typical |u| is near 1."""

    grid: object
    linear: object
    nonlinear: object  # g(u, t)
    step: float  # short enough for four or five digits
    symmetries: list = field(default_factory=list)
    fields: int = 1
    real: bool = False
    drive: float | None = None  # the period in t
    decay: float | None = None  # the exact rate, where a theorem says that every state decays

    @cached_property
    def shape(self):
        return (self.fields, *self.grid.points)

    @cached_property
    def weights(self):
        """Of each symmetry, with the shape (symmetries, fields, *points)."""
        rows = [np.broadcast_to(symmetry.weights, self.shape) for symmetry in self.symmetries]
        return np.array(rows, float).reshape(-1, *self.shape)

    def nodes(self, v):
        return self.grid.nodes(v).real if self.real else self.grid.nodes(v)

    def multiply(self, weights, u):
        return self.nodes(weights * self.grid.modes(u))

    def linear_part(self, u):
        return self.nodes(self.grid.apply(self.linear, self.grid.modes(u)))

    def rate(self, u, t=0.0):
        return self.linear_part(u) + self.nonlinear(u, t)

    def moved(self, u, angles):
        return self.multiply(np.exp(1j * np.tensordot(angles, self.weights, 1)), u)

    def generators(self, u):
        """The directions in which the symmetries move u, as columns."""
        return self.pack(self.multiply(1j * self.weights, u)).T

    def pack(self, u):
        """States as real vectors."""
        size = int(np.prod(self.shape))
        flat = u.reshape(*u.shape[: u.ndim - len(self.shape)], size)
        return flat.real if self.real else np.concatenate([flat.real, flat.imag], axis=-1)

    def unpack(self, vectors):
        if not self.real:
            real, imaginary = np.split(vectors, 2, axis=-1)
            vectors = real + 1j * imaginary
        return vectors.reshape(*vectors.shape[:-1], *self.shape)

    @cached_property
    def unit_vectors(self):
        return self.unpack(np.eye(int(np.prod(self.shape)) * (1 if self.real else 2)))


class Stepper:
    """Cox and Matthews' exponential Runge–Kutta method of order four."""

    def __init__(self, model, step):
        self.model = model
        self.step = step
        self._half, first, _, _ = model.grid.phi(model.linear * step / 2)
        self._stage = first * step / 2
        self._whole, first, second, third = model.grid.phi(model.linear * step)
        self._weights = [
            step * (first - 3 * second + 4 * third),
            step * (2 * second - 4 * third),
            step * (4 * third - second),
        ]

    def advance(self, u, t, steps):
        model, h = self.model, self.step
        apply, modes, nodes, g = model.grid.apply, model.grid.modes, model.nodes, model.nonlinear
        first, middle, last = self._weights
        v = modes(u)
        for _ in range(steps):
            at_start = modes(g(u, t))
            half = apply(self._half, v)
            a = half + apply(self._stage, at_start)
            at_a = modes(g(nodes(a), t + h / 2))
            at_b = modes(g(nodes(half + apply(self._stage, at_a)), t + h / 2))
            c = apply(self._half, a) + apply(self._stage, 2 * at_b - at_start)
            v = apply(self._whole, v) + apply(first, at_start) + apply(middle, at_a + at_b)
            v += apply(last, modes(g(nodes(c), t + h)))
            u = nodes(v)
            if model.real:
                v = modes(u)
            t += h
        return u
