"""The system that the methods see, and the programs made from their formulas."""

from __future__ import annotations

import copy
import functools

import numpy as np

from cglsim.compute.graph import Given, State
from cglsim.compute.layout import Layout, native_format
from cglsim.compute.machine import Machine
from cglsim.compute.program import Program
from cglsim.compute.tableaus import runge_kutta_step
from cglsim.methods import Estimated
from cglsim.methods.registry import Formula, Part
from cglsim.spec.run import RunSpec
from cglsim.system.feeds import Feeds
from cglsim.system.linear import LinearPart, times
from cglsim.system.nonlinear import NonlinearPart


class DiscreteSystem:
    """Implements `cglsim.methods.System` on recorded states."""

    def __init__(self, spec: RunSpec, threads: int) -> None:
        self.spec = spec
        self.layout = Layout(spec.shape, spec.equation.fields, native_format(spec.precision))
        self.machine = Machine(self.layout, threads)
        self.feeds = Feeds(spec, self.layout)
        self.linear = LinearPart(spec, self.layout)
        self.exp, self.to_modes = self.linear.exp, self.linear.to_modes
        self.from_modes, self.function = self.linear.from_modes, self.linear.function
        self._part = functools.cache(
            functools.partial(NonlinearPart, spec.equation, spec.precision)
        )
        # Projected on the kept modes, a potential has no exponential of its own: it stays in g.
        self._splits_potential = self.feeds.potential is not None and not spec.dealias
        self._point: State | None = None
        self._tau, self._delay = 1.0, 0.0

    def f(self, u: State, t: float) -> State:
        return (self.linear.apply(u) + self.g(u, t)).summed()

    def g(self, u: State, t: float) -> State:
        nonlinear = self._part("all", self.feeds.potential)
        if self._point is not None:
            return self.linear.dealiased(nonlinear.derivative(self._point, u))
        return self.linear.dealiased(nonlinear.increment(1.0, u, self._forcing(t)))

    def linear_flow(self, tau: float, u: State) -> State:
        if not self._splits_potential:
            return self.exp(tau, u)
        half = self.feeds.potential_flow(tau / 2)
        return times(half, self.exp(tau, times(half, u)))

    def phi(self, tau: float, u: State, t: float, order: int = 4, part: Part = "all") -> State:
        nonlinear = self._part(part, None if self._splits_potential else self.feeds.potential)
        forcing = self._forcing(t)
        if not self.spec.dealias:
            return nonlinear.flow(tau, u, forcing, order)
        # The projected term is no longer pointwise, so its stages need whole states.
        (result,) = runge_kutta_step(
            order, lambda w: [self.linear.dealiased(nonlinear.increment(tau, w[0], forcing))], [u]
        )
        return State(result.node)

    def later(self, delay: float) -> DiscreteSystem:
        """The same system, for a step that starts this much later."""
        delayed = copy.copy(self)
        delayed._delay += delay
        return delayed

    def tangent(self, point: State) -> DiscreteSystem:
        """The system w' = F′(point)·w, for methods that need no `phi`."""
        tangent = copy.copy(self)
        tangent._point = point
        return tangent

    def aside(self) -> DiscreteSystem:
        """The same system without its noise, which can be stepped while a run of this one waits."""
        other = copy.copy(self)
        other.feeds = self.feeds.aside()
        return other

    def program(self, formula: Formula, tau: float, *, in_place: bool) -> Program:
        """Record one step of length τ."""
        self._tau, source = tau, State(Given())
        with np.errstate(over="ignore", invalid="ignore"):
            result = formula(self, source, tau)
            result, error = result[:2] if isinstance(result, Estimated) else (result, None)
            # Left alone, the round-off in a removed mode would grow by the linear gain.
            result = self.linear.dealiased(result)
            return Program(self.machine, source, result, in_place=in_place, estimate=error)

    def _forcing(self, t: float) -> Given | None:
        return self.feeds.forcing((self._delay + t) / self._tau)
