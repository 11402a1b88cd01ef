"""Advice with a number in it, which can be typed into the file as it stands."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from cglsim.methods import METHODS
from cglsim.spec.spectrum import eigenvalues_of_k
from cglsim.spec.timing import FINEST_TOLERANCE
from cglsim.store.checks import Probe
from cglsim.verdict.facts import Facts

_ON_THE_SAFE_SIDE = 10
_LOST = 0.02  # a probe that is this far off is past the range in which the order holds


def more_points(facts: Facts, factor: float) -> str:
    counts = []
    for axis in facts.domain:
        size = 2 ** math.floor(math.log2(factor * axis.points))
        nice = next(n for n in (size, size * 3 // 2, 2 * size) if n >= factor * axis.points)
        counts.append(f"{min(nice, axis.build().point_limits[1]):,}")
    return f"use about {' × '.join(counts)} points"


def factor_for_tail(tail: float, allowed: float) -> float:
    """A smooth state's spectrum falls exponentially, at a rate that its tail gives roughly."""
    return min(max(1.2 * math.log(allowed / _ON_THE_SAFE_SIDE) / math.log(min(tail, 0.9)), 1.5), 8)


def shorter_steps(facts: Facts, excess: float, probes: list[Probe]) -> str:
    """For an error that is `excess` times what is allowed."""
    time, method = facts.time, METHODS[str(facts.time.method)]
    # A probe divides a step further only to resolve a brief forcing.
    stepped_over = [p for p in probes if p.finer < p.step / 3 and p.error > _LOST / 100]
    if not time.steps:
        if stepped_over:
            return f"use `max_step: {2 * stepped_over[0].finer:.1g}`, as the forcing is brief"
        exponent = math.floor(math.log10(float(time.tolerance or 0) / min(excess, 1e4) / 30))
        return (
            f"use a tolerance of about {max(10.0**exponent, FINEST_TOLERANCE[facts.precision]):.0e}"
        )
    worst = max(probes, key=lambda probe: probe.error, default=None)
    # A rough state, or a wall, can hold a method below its order.
    least = (_ON_THE_SAFE_SIDE * min(excess, 1e4)) ** (1 / (1.8 if method.order == 2 else 3))
    least = max([least, *(probe.step / probe.finer for probe in stepped_over)])
    divisors = (k for k in _round_numbers() if k >= least)
    if worst and worst.error > _LOST and not (method.explicit or method.modal):
        clear = (k for k in divisors if not _resonates(facts, time.step_length() / k, worst))
        return f"{a_step_of(facts, next(clear))}, or `method: etdrk4`"
    return a_step_of(facts, next(divisors))


def a_step_of(facts: Facts, divisor: int) -> str:
    """A whole divisor, so that every output time stays on a step."""
    step, steps = facts.time.step_length() / divisor, int(facts.time.steps or 0) * divisor
    return f"use a step of about {step:.3g} (`steps: {steps}`)"


def _round_numbers() -> Iterator[int]:
    for power in itertools.count():
        yield from (k * 10**power for k in (2, 4, 5, 8, 10))


def _resonates(facts: Facts, tau: float, probe: Probe) -> bool:
    """Whether a short wave turns by whole half turns in a step, so that the kicks of g add up."""
    axes, strength = [axis.build() for axis in facts.domain], abs(probe.shear)
    if math.prod(axis.points for axis in axes) > 2**22:
        return False
    rates = eigenvalues_of_k(
        facts.equation, facts.parameters, len(axes), lambda _, n, *c: axes[n].eigenvalues(*c)
    )
    half_turns = np.abs(rates[rates.real > -strength].imag) * tau / np.pi
    half_turns = half_turns[half_turns > 0.5]
    return bool((np.abs(half_turns - np.rint(half_turns)) * np.pi < 2 * strength * tau).any())
