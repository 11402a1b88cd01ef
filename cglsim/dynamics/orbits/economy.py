"""A slow and smooth motion can be followed on fewer points and with longer steps.

The spectrum of the state proposes the points. Whether the cheaper flow will do is decided by taking
both flows over the same time, before it is used and again after each stretch.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from cglsim.dynamics import criteria
from cglsim.dynamics.orbits.system import DynamicalSystem

_FEWEST_POINTS, _EMPTY = 32, 1e-4
_LONGER_STEPS = (8, 4, 2, 1)
_SAMPLES_PER_TRIAL, _TRIAL_STEPS = 16, (64, 512)


def cheaper_system(own: DynamicalSystem, u: np.ndarray, interval: float) -> DynamicalSystem:
    """Return the cheapest flow that reproduces the run's own from u. `interval` resolves it."""
    coarse = own.on_grid(_proposed_shape(own, u))
    steps = _trial_steps(own, interval)
    exact = own.flow.advanced(u, 0, own.step, steps)
    for factor in _LONGER_STEPS:
        trial = dataclasses.replace(coarse, step=factor * own.step)
        if factor * own.step <= max(interval, own.step) and _agrees(own, trial, u, exact, steps):
            return own if coarse is own and factor == 1 else trial
    return own


def is_faithful(
    own: DynamicalSystem, cheaper: DynamicalSystem, u: np.ndarray, interval: float
) -> bool:
    """Return whether the cheaper flow still reproduces the run's own, from u on the run's grid."""
    steps = _trial_steps(own, interval)
    return _agrees(own, cheaper, u, own.flow.advanced(u, 0, own.step, steps), steps)


def _agrees(
    own: DynamicalSystem, cheaper: DynamicalSystem, u: np.ndarray, exact: np.ndarray, steps: int
) -> bool:
    count = round(steps * own.step / cheaper.step)
    end = cheaper.flow.advanced(cheaper.interpolated(u, own), 0, cheaper.step, count)
    if not (np.isfinite(end).all() and np.isfinite(exact).all()):
        return False
    error = own.separation(own.interpolated(end, cheaper), exact)
    return error <= criteria.FAITHFUL * own.separation(exact, u)


def _trial_steps(own: DynamicalSystem, interval: float) -> int:
    steps = np.clip(_SAMPLES_PER_TRIAL * interval / own.step, *_TRIAL_STEPS)
    return int(steps) // _LONGER_STEPS[0] * _LONGER_STEPS[0]


def _proposed_shape(own: DynamicalSystem, u: np.ndarray) -> list[int]:
    """Halve each axis along which the equation is uniform, while the modes that go are empty."""
    shape = list(u.shape[1:])
    for axis in own.symmetries.shifts:
        lines = np.moveaxis(u, axis + 1, -1).reshape(len(u), -1, shape[axis])
        power = (np.abs(np.fft.fft(lines)) ** 2).sum(axis=1)
        modes = np.abs(np.fft.fftfreq(shape[axis]) * shape[axis])
        # The strongest mode is left out, as it may be only the background of the motion.
        allowed = _EMPTY**2 * np.sort(power, axis=1)[:, :-1].sum(axis=1)
        while shape[axis] % 2 == 0 and shape[axis] // 2 >= _FEWEST_POINTS:
            finest_quarter = modes > 3 / 8 * (shape[axis] // 2)
            if (power[:, finest_quarter].sum(axis=1) > allowed).any():
                break
            shape[axis] //= 2
    return shape
