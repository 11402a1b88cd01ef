"""The largest Lyapunov exponent, from a twin run that is kept close (Benettin et al., 1980)."""

from __future__ import annotations

import math

import numpy as np

from cglsim.simulation.equal_steps import EqualSteps

_SEPARATION = 1e-7  # relative: far above round-off, and far below where the twin is nonlinear
_STEPS_BETWEEN_RESCALINGS = 32


class Twin:
    def __init__(self, stepper: EqualSteps) -> None:
        self._stepper, layout = stepper, stepper.system.layout
        normals = np.random.default_rng(0).standard_normal((layout.fields, *layout.shape, 2))
        if stepper.system.spec.equation.real:
            normals[..., 1] = 0
        self.state = stepper.state.copy()
        self._place(layout.pack(normals.view(complex)[..., 0]))
        self.growth, self.since, self.steps = 0.0, 0, 0

    def next_stop(self) -> float:
        """The time that the run must not pass before `follow`."""
        count = self.steps // _STEPS_BETWEEN_RESCALINGS + 1
        return count * _STEPS_BETWEEN_RESCALINGS * self._stepper.tau

    def follow(self) -> None:
        finite = self._stepper.step_other(self.state, self.steps)
        self.steps = self._stepper.steps
        difference = self.state - self._stepper.state
        distance = float(np.linalg.norm(difference)) if finite else math.nan
        self.growth += math.log(distance / self._distance) if distance > 0 else math.nan
        self._place(difference)

    def exponent(self) -> float:
        """The mean growth rate since this was last asked."""
        duration = (self.steps - self.since) * self._stepper.tau
        exponent = self.growth / duration if duration else math.nan
        self.growth, self.since = 0.0, self.steps
        return exponent

    def progress(self) -> dict[str, float]:
        numbers = (self.growth, self.since, self.steps, self._distance)
        return dict(zip(("growth", "since", "twin_steps", "distance"), numbers, strict=True))

    def restore(self, state: np.ndarray, progress: dict[str, float]) -> None:
        self._stepper.system.layout.pack(state, self.state)
        self.growth, self._distance = progress["growth"], progress["distance"]
        self.since, self.steps = int(progress["since"]), int(progress["twin_steps"])

    def _place(self, direction: np.ndarray) -> None:
        # A state that decays to nothing keeps a twin at a distance that doubles can measure.
        self._distance = _SEPARATION * max(float(np.linalg.norm(self._stepper.state)), 1e-100)
        with np.errstate(all="ignore"):
            self.state[:] = self._stepper.state + direction * (
                self._distance / np.linalg.norm(direction)
            )
