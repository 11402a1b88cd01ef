"""Steps of one length. Many of them run in one call to the compiled loop."""

from __future__ import annotations

from time import perf_counter

import numpy as np

from cglsim.compute import graph
from cglsim.compute.program import Program
from cglsim.methods import System
from cglsim.simulation.stepper import SECONDS_PER_CALL, Diverged, Glimpses, Stepper
from cglsim.system.discrete import DiscreteSystem
from cglsim.system.flow import Flow

_TRAIL_POINTS = 2**15  # the glimpses of one call stay in the cache
_FEWEST_POINT_STEPS = 2**15  # between glimpses that each need a return to Python


class EqualSteps(Stepper):
    def __init__(self, system: DiscreteSystem, initial: np.ndarray) -> None:
        super().__init__(system, initial)
        self.tau = system.spec.time.step_length()
        self._burst, self._filled_block = 1, -1
        self._finish: Program | None = None
        self._flow, spec = Flow(system), system.spec
        points = spec.points * spec.equation.fields
        room = _TRAIL_POINTS // points if len(spec.shape) == 1 else 0
        self._kept = system.layout.allocate(room).reshape(room, self.state.size)
        self._trail = np.array([0, 0, self._kept.ctypes.data, self.state.nbytes])
        self._least_stride = 1 if room else _FEWEST_POINT_STEPS // points
        # These act between steps, where the staggered form has no solution for them to act on.
        between = system.feeds.noise or system.mass or spec.has_wall_values
        staggered = None if between else self.method.staggered
        if staggered:
            self._first = system.step_program(staggered.first, self.tau, in_place=True)
            self._step = system.step_program(staggered.step, self.tau, in_place=True)
            self._finish = system.step_program(staggered.finish, self.tau, in_place=False)
        else:
            self._first = self._step = system.step_program(self._formula, self.tau, in_place=True)

    def _formula(self, system: System, u: graph.State, tau: float) -> graph.State:
        if not self.system.feeds.noise:
            return self.method.step(system, u, tau)
        before, after = (
            self.system.linear.dealiased(graph.State(w)) for w in self.system.feeds.noise
        )
        return self.method.step(system, (u + before).summed(), tau) + after

    @property
    def time(self) -> float:
        return self.steps * self.tau

    def advance(self, target: float) -> bool:
        self.glimpses = self._none
        remaining = round(target / self.tau) - self.steps
        if remaining <= 0:
            return True
        feeds, count = self.system.feeds, min(remaining, self._burst if self.steps else 1)
        if feeds.streaming:
            count = min(count, feeds.block - self.steps % feeds.block)
        stride, room = self.stride and max(self.stride, self._least_stride), len(self._kept)
        # At whole multiples of the stride, so that they do not depend on where the run pauses.
        first = stride and stride - self.steps % stride
        if stride:
            count = min(count, first + max(room - 1, 0) * stride)
        self._trail[:2] = first - 1, stride * bool(room)
        started = perf_counter()
        failed = self._run(self._step if self.steps else self._first, self.state, count)
        elapsed = perf_counter() - started
        self.seconds += elapsed
        self.steps += failed or count
        if failed:
            feeds.require_finite(self.time - self.tau, self.tau)
            raise Diverged(self.time)
        if stride and count >= first:
            states = self._kept[: (count - first) // stride + 1] if room else self.state[None]
            last = self.steps - self.steps % stride
            self.glimpses = Glimpses(states, last * self.tau, stride * self.tau)
        self._burst = max(1, int(count * SECONDS_PER_CALL / max(elapsed, 1e-6)))
        return count == remaining

    def solution(self, target: float, values: np.ndarray) -> None:
        buffer = self.state
        if self._finish and self.steps:
            buffer = self.system.machine.memory("solution", self.system.layout.state_packs)
            if self._run(self._finish, buffer, 1):
                raise Diverged(self.time)
        self.system.layout.unpack(buffer, values)

    def state_is_solution(self) -> bool:
        return self._finish is None

    def coming_step(self, state: np.ndarray, time: float) -> float:
        return self.tau

    def take(self, state: np.ndarray, time: float, tau: float, count: int) -> bool:
        return not self._flow.take(state, time, tau, count)

    def step_other(self, other: np.ndarray, start: int) -> bool:
        """Take another state through the steps from `start` to now. False if it diverges."""
        mine, steps, stride = self.state, self.steps, self.stride
        self.state, self.steps, self.stride = other, start, 0
        try:
            while not self.advance(steps * self.tau):
                pass
        except Diverged:
            return False
        finally:
            self.state, self.steps, self.stride = mine, steps, stride
        return True

    def _run(self, program: Program, target: np.ndarray, count: int) -> int:
        feeds = self.system.feeds
        block, start = divmod(self.steps, feeds.block)
        if feeds.streaming and block != self._filled_block:
            feeds.fill_forcing((block * feeds.block + np.arange(feeds.block)) * self.tau, self.tau)
            feeds.fill_noise(block, self.tau)
            self._filled_block = block
        if target is not self.state:
            return program.run(self.state, target, count, start)
        return program.run(self.state, target, count, start, self._trail)
