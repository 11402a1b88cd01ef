"""The frame that turns and moves with a state, u = U(x − ct)·exp(iωt), and the equation in it."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from cglsim.dynamics.symmetries import Symmetries
from cglsim.system.operator import Operator

# A symmetry that moves a state less than this, beyond what the others do, does not count for it.
_DEGENERATE = 1e-6


def reals(u: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(u, complex).view(float).ravel()


class Frame:
    """ω and c are those that account for as much of F(u) as any can. `residual` is the rest.

    An operator is linearised about one state at a time: that of its latest frame.
    """

    def __init__(self, operator: Operator, symmetries: Symmetries, u: np.ndarray) -> None:
        self.operator, self.symmetries, self.u = operator, symmetries, u
        self._column = (-1, *[1] * (u.ndim - 1))
        self.neutral, kept, directions = np.empty((0, 2 * u.size)), [], []
        for generator, direction, scale in self._generators():
            rest = self.without_neutral(self.without_neutral(direction))
            if (size := np.linalg.norm(rest)) > _DEGENERATE * scale:
                self.neutral = np.vstack([self.neutral, rest / size])
                kept.append(generator)
                directions.append(direction)
        rhs = reals(operator(u))
        self.residual = self.without_neutral(rhs)
        rates = np.zeros(len(u) + u.ndim - 1)
        if kept:
            triangle = self.neutral @ np.transpose(directions)
            rates += np.linalg.solve(triangle, self.neutral @ rhs) @ np.array(kept)
        self.frequencies, self.speeds = rates[: len(u)], rates[len(u) :]
        operator.linearise(u)

    def state(self, vector: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(vector, float).view(complex).reshape(self.u.shape)

    def without_neutral(self, vector: np.ndarray) -> np.ndarray:
        """Of a vector, or of each row."""
        return np.asarray(vector - (vector @ self.neutral.T) @ self.neutral)

    def derivative(self, w: np.ndarray) -> np.ndarray:
        """L·w = F′(u)·w − iωw + c·∇w. The modes that dealiasing removes are made to decay."""
        operator = self.operator
        kept = operator.dealiased(w) if operator.spec.dealias else w
        result = operator.derivative(kept) - 1j * self.frequencies.reshape(self._column) * kept
        for axis in self._moving:
            result += self.speeds[axis] * operator.gradients[axis](kept)
        return result if kept is w else result - operator.largest_rate * (w - kept)

    def deflated(self, vector: np.ndarray) -> np.ndarray:
        """L, with the zero eigenvalues of the symmetries moved to −`stiffness`, and no other.

        It takes a vector, or several as rows.
        """
        rest = self.without_neutral(vector)
        images = [reals(self.derivative(self.state(row))) for row in np.atleast_2d(rest)]
        image = self.without_neutral(np.array(images) if rest.ndim > 1 else images[0])
        return np.asarray(image - self.stiffness * (vector - rest))

    @functools.cached_property
    def _moving(self) -> list[int]:
        """The axes along which c·∇ is more than the round-off of L."""
        finest = [np.pi * axis.points / axis.length for axis in self.operator.spec.axes()]
        noise = np.finfo(float).eps * self.operator.largest_rate
        return np.flatnonzero(np.abs(self.speeds) * finest > noise).tolist()

    @functools.cached_property
    def stiffness(self) -> float:
        """A bound on all of L but K, or a small rate if there is nothing else."""
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random(self.u.shape))
        images = (self.operator.nonlinear_derivative(turn * phases) for turn in (1, 1j))
        bound = float(np.hypot(*map(np.abs, images)).max() + np.abs(self.frequencies).max())
        return (
            bound
            if bound > 1e-12 * self.operator.largest_rate
            else 1e-3 * self.operator.largest_rate
        )

    @property
    def misfit(self) -> float:
        """The largest residual over the largest |u|: a rate."""
        return float(np.abs(self.state(self.residual)).max() / (np.abs(self.u).max() or 1))

    def asymmetry(self) -> float:
        """How far from neutral the neutral modes are: the grid only nearly allows a shift."""
        images = (reals(self.derivative(self.state(mode))) for mode in self.neutral)
        return float(max(map(np.linalg.norm, images), default=0.0))

    def real_frequencies(self) -> np.ndarray:
        """ω, or 0 where it is round-off."""
        noise = 10 * self.misfit + 1e-13 * self.stiffness
        return np.where(np.abs(self.frequencies) > noise, self.frequencies, 0.0)

    def real_speeds(self) -> np.ndarray:
        """c, or 0 where it is no more than the grid's own push on a state at rest."""
        noise = max(10 * (self.asymmetry() + self.misfit), 1e-10 * self.stiffness)
        speeds = np.zeros_like(self.speeds)
        for axis in np.flatnonzero(self.speeds):
            moved = self.speeds[axis] * self.operator.gradients[int(axis)](self.u)
            speeds[axis] = self.speeds[axis] * (
                np.linalg.norm(moved) > noise * np.linalg.norm(self.u)
            )
        return speeds + 0.0

    def _generators(self) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
        """Each symmetry's (ω, c), the way that it moves u, and a size to compare that with.

        Phases come first, so a plane wave, which both move alike, turns and does not travel.
        """
        u, axes, size = self.u, self.operator.spec.axes(), float(np.linalg.norm(self.u))
        for charges in self.symmetries.charges:
            turned = 1j * charges.reshape(self._column) * u
            yield np.concatenate([charges, np.zeros(len(axes))]), reals(turned), size
        for axis in self.symmetries.shifts:
            moved = -self.operator.gradients[axis](u)
            scale = max(float(np.linalg.norm(moved)), size * 2 * np.pi / axes[axis].length)
            yield np.eye(len(u) + len(axes))[len(u) + axis], reals(moved), scale
