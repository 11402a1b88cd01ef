"""Follows a state for just as long as it takes to see that it repeats, or is chaotic."""

from __future__ import annotations

import math

import numpy as np

from cglsim.stability.lyapunov import Twins
from cglsim.stability.recurrence import Recurrence
from cglsim.stability.shapes import Shapes
from cglsim.store.evidence import MotionEvidence
from cglsim.system.flow import Flow

_RADIANS_PER_LOOK = 0.3
_STEPS_PER_PACE = 3
_MOST_LOOKS, _MOST_RETURNS = 4000, 64
_EXACT_RETURN = 1e-4  # after it there is no need to wait for a longer cycle
_STEPS_PER_RESCALING, _GROWTH_OF_CHAOS = 64, 6
_BATCH_POINTS = 2**14


class Follower:
    def __init__(self, flow: Flow, shapes: Shapes, u: np.ndarray, time: float) -> None:
        self._flow, self._shapes, self._u, self._time = flow, shapes, u, time
        self.reached = u  # by `follow`

    def pace(self, tau: float) -> tuple[float, float]:
        """The rate at which the shape changes, and that at which its change turns."""
        state, seen, interval = self._flow.layout.pack(self._u), [], _STEPS_PER_PACE * tau
        for look in range(4):
            seen.append(self._shapes.of(self._flow.layout.unpack(state)))
            time = self._time + look * interval
            if look < 3 and self._flow.take(state, time, tau, _STEPS_PER_PACE):
                return math.inf, math.inf
        aligned = np.array([self._shapes.aligned(shape, seen[1]) for shape in seen])
        moved, second, third = (
            float(np.linalg.norm(np.diff(aligned, n, axis=0).mean(axis=0))) for n in (1, 2, 3)
        )
        # In the middle of a swing the second difference vanishes, but the third does not.
        turned = max(second / (moved or 1), math.sqrt(third / (moved or 1)))
        return moved / (self._shapes.relief(seen[1]) or 1) / interval, turned / interval

    def follow(
        self, tau: float, turning: float, fewest: int, most: int, exponents: int = 1
    ) -> MotionEvidence:
        """Between `fewest` and `most` steps. With several exponents it takes the most."""
        flow = self._flow
        stride = int(min(max(_RADIANS_PER_LOOK / (turning * tau or 1e-9), 1), 1 + most / 256))
        leg = min(-(-_STEPS_PER_RESCALING // stride), 1 + most // (32 * stride))
        state = flow.layout.pack(self._u)
        recurrence = Recurrence(self._shapes, self._u, stride * tau)
        twins, motion = Twins(flow, state, exponents), MotionEvidence(returns=recurrence.returns)
        taken, next_reckoning, looking = 0, most // 64, True
        while taken < most:
            start = self._time + taken * tau
            if looking:
                motion.diverged = not self._look(state, start, tau, stride, leg, recurrence)
            else:
                motion.diverged = bool(flow.take(state, start, tau, stride * leg))
            if motion.diverged or not twins.follow(start, tau, stride * leg):
                return MotionEvidence(taken * tau, diverged=True)
            taken += stride * leg
            repeats = any(miss < _EXACT_RETURN for _, miss in recurrence.returns)
            if taken >= min(next_reckoning, most) or (repeats and looking):
                next_reckoning = taken * 5 // 4
                values, errors, motion.averaged_over = twins.exponents()
                motion.exponents, motion.errors = values.tolist(), errors.tolist()
                growth = values[0] * motion.averaged_over
                chaotic = motion.is_chaotic()
                looking &= not repeats and not (chaotic and growth > _GROWTH_OF_CHAOS)
                looking &= taken < _MOST_LOOKS * stride and len(recurrence.returns) < _MOST_RETURNS
                # An exponent this small would not show by the last step either.
                hopeless = taken > most / 3 and growth * most / taken < 2
                hopeless &= not (looking and recurrence.returns)
                # An orbit that repeats can still be unstable, if a symmetry holds the run on it.
                cycles = motion.averaged_over / recurrence.returns[-1][0] if repeats else 0
                done = (growth < 1 or chaotic and cycles > 3) if repeats else chaotic or hopeless
                if exponents == 1 and done and taken >= min(fewest, most // 5 if repeats else most):
                    break
        self.reached = flow.layout.unpack(state)
        motion.duration, motion.steepest_rise = taken * tau, twins.steepest_rise()
        return motion

    def _look(
        self, state: np.ndarray, time: float, tau: float, stride: int, count: int, at: Recurrence
    ) -> bool:
        """Show it so many states, `stride` steps apart. False if they diverge."""
        layout, batch = self._flow.layout, max(_BATCH_POINTS // self._u.size, 1)
        for first in range(0, count, batch):
            seen = np.empty((min(batch, count - first), state.size), state.dtype)
            for look, room in enumerate(seen, start=first):
                if self._flow.take(state, time + look * stride * tau, tau, stride):
                    return False
                room[:] = state
            at.show(layout.unpack(seen, np.empty((len(seen), *self._u.shape), complex)))
        return True
