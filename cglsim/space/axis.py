"""What every kind of axis provides. Methods that take values act along their last dimension."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from typing import ClassVar, Literal

import numpy as np

Ends = tuple[str, str]

BASES: dict[str, type[Axis]] = {}


class Axis(ABC):
    basis: ClassVar[str]
    extent: ClassVar[Literal["periodic", "bounded", "infinite"]]
    point_limits: ClassVar[tuple[int, int]]

    def __init_subclass__(cls) -> None:
        if "basis" in vars(cls):
            BASES[cls.basis] = cls

    def __init__(self, interval: tuple[float, float], points: int, ends: Ends | None) -> None:
        self.start, self.stop = interval
        self.length = self.stop - self.start
        self.points = points
        self.ends = ends or ("", "")

    @property
    def periodic(self) -> bool:
        return self.extent == "periodic"

    @functools.cached_property
    @abstractmethod
    def nodes(self) -> np.ndarray: ...

    @functools.cached_property
    @abstractmethod
    def weights(self) -> np.ndarray:
        """For the integral of a density such as |u|²."""

    @abstractmethod
    def eigenvalues(self, diffusion: complex, drift: float) -> np.ndarray:
        """Those of diffusion·∂² + drift·∂."""

    @abstractmethod
    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """The expansion in this axis's modes. `fineness` says which is which."""

    @functools.cached_property
    def fineness(self) -> np.ndarray:
        """For each coefficient: 0 for the smoothest mode, up to 1 for the finest."""
        return np.linspace(0, 1, self.coefficients(np.zeros(self.points)).size)

    @functools.cached_property
    def truncation(self) -> np.ndarray:
        """For each coefficient: the error of ∂² on its mode. A spectral basis has none."""
        return np.zeros(self.fineness.size)

    @abstractmethod
    def interpolate(self, values: np.ndarray, x: np.ndarray) -> np.ndarray: ...

    def covers(self, x: np.ndarray) -> bool:
        slack = 1e-12 * self.length
        inside = self.start - slack <= x.min() and x.max() <= self.stop + slack
        return self.extent == "infinite" or bool(inside)


class MatrixAxis(Axis):
    """An axis whose derivatives are matrices, with the boundary conditions built in."""

    @abstractmethod
    def derivative(self, order: int) -> np.ndarray:
        """The matrix of ∂ or ∂²."""

    def operator(self, diffusion: complex, drift: float) -> np.ndarray:
        matrix = diffusion * self.derivative(2)
        return matrix + drift * self.derivative(1) if drift else matrix

    def eigenvalues(self, diffusion: complex, drift: float) -> np.ndarray:
        return self.eigenbasis(diffusion, drift)[0]

    def eigenbasis(self, diffusion: complex, drift: float) -> tuple[np.ndarray, np.ndarray]:
        if drift:
            return np.linalg.eig(self.operator(diffusion, drift))
        values, vectors = self._laplacian_eigenbasis
        return diffusion * values, vectors

    @functools.cached_property
    def _laplacian_eigenbasis(self) -> tuple[np.ndarray, np.ndarray]:
        values, vectors = np.linalg.eig(self.derivative(2))
        if self.ends == ("neumann", "neumann"):
            # A fractional power would turn the constant's round-off, 1e-13, into 1e-4.
            values[np.abs(values).argmin()] = 0
        return values.astype(complex), vectors
