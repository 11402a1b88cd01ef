"""The program of a time step: a method's formula, with what wall values or a fixed mass need.

A wall value adds a source of size 1/h² beside the wall, which no method could integrate. So the
steps are taken for w = u − ℓ, where the lift ℓ has the wall values. Any such ℓ gives the same
equation. The best has F(ℓ) = 0 at the walls, for then the nonlinear flow leaves w = 0 there, as the
linear one does (Einkemmer and Ostermann, 2015).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from cglsim.compute.graph import Given, State
from cglsim.compute.program import Program
from cglsim.methods import Estimated
from cglsim.methods.registry import Formula
from cglsim.spec.run import RunSpec
from cglsim.system.discrete import DiscreteSystem
from cglsim.system.operator import Operator

_CORRECTIONS = 3


def step_program(
    system: DiscreteSystem, formula: Formula, tau: float, *, in_place: bool
) -> Program:
    if mass := system.mass:
        step = _wrapped(formula, lambda u: u, lambda u: mass.scaled(system.linear.dealiased(u)))
        return system.rescaled().program(step, tau, in_place=in_place)
    if not system.spec.has_wall_values:
        return system.program(formula, tau, in_place=in_place)
    if not system.lifts:
        system.lifts += [Given(system.layout.pack(each)) for each in _lift(system.spec)]
    lift = State(system.lifts[0])
    step = _wrapped(formula, lambda u: (u - lift).summed(), lambda w: w + lift)
    return system.lifted(*system.lifts).program(step, tau, in_place=in_place)


def _wrapped(
    formula: Formula, before: Callable[[State], State], after: Callable[[State], State]
) -> Formula:
    def step(system: Any, u: State, tau: float) -> State | Estimated:
        result = formula(system, before(u), tau)
        if isinstance(result, Estimated):
            return result._replace(u=after(result.u))
        return after(result)

    return step


def _lift(spec: RunSpec) -> tuple[np.ndarray, np.ndarray]:
    """ℓ, and the forcing of w: that of u, and Kℓ.

    Each correction is an implicit Euler step, ℓ + (σ − K)⁻¹F(ℓ). It changes no wall value, so it
    takes away just what F is at the walls.
    """
    operator, equation = Operator(spec), spec.equation
    feeds, layout = operator.system.feeds, operator.system.layout
    assert feeds.forcing is not None and feeds.forcing.buffer is not None
    forcing = layout.unpack(feeds.forcing.buffer)

    diffusion = np.abs(equation.diffusion()[equation.diffusion() != 0])
    height = max(np.abs(axis.wall_values(equation.fields)).max() for axis in spec.domain)
    potentials = [np.abs(spec.evaluate(text)).max() for text in equation.potential or ()]
    rate = 4 * equation.rate_at(height, spec.parameters) + max(potentials, default=0)
    rate += diffusion.max() / min(axis.length for axis in spec.axes()) ** 2
    rate += 4 * np.abs(equation.drift()).max() ** 2 / diffusion.min()
    inverse = operator.inverse_of_k(rate)

    lift = -inverse(forcing)
    for _ in range(_CORRECTIONS):
        better = lift - inverse(operator(lift))
        lift = better if np.isfinite(better).all() else lift
    lift = lift.astype(spec.dtype).astype(complex)
    return lift, forcing + operator.linear_part(lift)
