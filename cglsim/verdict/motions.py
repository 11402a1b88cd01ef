"""The motion of a run, from its evidence. docs/verdicts.md states the rules in words."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cglsim.store.evidence import MotionEvidence, SteadyEvidence
from cglsim.verdict.facts import Facts

AT_REST = ("steady", "travelling")
_STILL = 1e-4  # a change of shape, over the length of the run
_ON_IT = 1e-5
_CLOSER = 30  # a later return must be this much closer to make a longer cycle
_TIME_TO_SATURATE = 8  # in growth times of an instability
_FEWEST_RETURNS = 8


@dataclass
class Finding:
    motion: str = "unknown"
    steady: SteadyEvidence | None = None  # the state that the run is at, or is leaving
    period: float = math.nan
    miss: float = math.nan  # by which the cycle fails to close
    parting: float = math.nan  # the rate at which a twin leaves a motion that is not chaotic
    chaotic: bool = False  # proved; or, without evidence, turbulent by its samples
    approaching: bool = False
    turns: int = 0  # of the main swing, in one period


def find_motion(facts: Facts) -> Finding:
    steady, motion = facts.evidence.steady, facts.evidence.motion
    if steady and _is_stable(steady) and not _is_near(facts, steady) and _approaches(facts, steady):
        return Finding(_rest(steady), steady, approaching=True)
    # An instability that is still growing can look like a cycle, or like chaos.
    growing = steady and 0 < steady.growth_rate * facts.end < _TIME_TO_SATURATE
    if _is_still(facts) and not (steady or any(window.drifting for window in facts.alive)):
        return Finding("steady", parting=_parting(motion))
    if motion and (cycle := _cycle(motion, facts.rules.repeats)):
        exact = motion.returns[cycle - 1][1] < 1e-5 and not _is_still(facts)
        at_rest = _is_still(facts) or steady and _is_stable(steady) and _is_near(facts, steady)
        if exact or not (growing or at_rest):
            period, miss = motion.returns[cycle - 1]
            return Finding(
                "periodic",
                period=period,
                miss=miss,
                turns=cycle,
                parting=_parting(motion) if exact else math.nan,
            )
    drifting = any(window.drifting for window in facts.alive)
    if motion and motion.exponents and not (growing or drifting):
        if motion.is_chaotic():
            return Finding("chaotic", chaotic=True)
        if _is_quasiperiodic(motion) and not (steady and _is_stable(steady)):
            return Finding("quasiperiodic")
    if steady is None:
        return Finding()
    if steady.growth_rate > steady.growth_error:
        # Motion that has had the time to grow, and has not, is a lasting one.
        lasting = not growing and motion and not (drifting or _is_still(facts))
        return Finding(
            _rest(steady) if _is_near(facts, steady) and not lasting else "unknown", steady
        )
    # Nothing brings a run back to a neutral state, so it must all but sit on it.
    if _is_near(facts, steady, 1 if _is_stable(steady) else 0.1):
        return Finding(_rest(steady), steady)
    return Finding()


def _parting(motion: MotionEvidence | None) -> float:
    return motion.exponents[0] if motion and motion.is_chaotic() else math.nan


def _rest(steady: SteadyEvidence) -> str:
    return "travelling" if any(steady.speeds) else "steady"


def _is_stable(steady: SteadyEvidence) -> bool:
    return steady.growth_rate < -steady.growth_error


def _is_still(facts: Facts) -> bool:
    if (steady := facts.evidence.steady) and steady.distance < _ON_IT:
        return True  # what is left is the ripple of a state that travels over the nodes
    unrest, brief = facts.evidence.unrest, any(window.too_short for window in facts.alive)
    # A term in t may only be resting between two kicks.
    brief |= not facts.evidence.autonomous and any(
        w.variation("mass") > _STILL for w in facts.alive
    )
    return unrest is not None and unrest * facts.end < _STILL and not brief


def _is_near(facts: Facts, steady: SteadyEvidence, share: float = 1) -> bool:
    """A run that has stopped short of the state is off by the error of its steps."""
    # The phase of a wave evens out only by diffusion, long after its modulus has.
    flat = all(steady.flat) and _is_stable(steady) and all(w.flat for w in facts.alive)
    return steady.distance < share * facts.rules.near or _is_still(facts) or flat


def _approaches(facts: Facts, steady: SteadyEvidence) -> bool:
    """Whether the mass closes in on the state's, about as fast as its spectrum says it would."""
    gaps = sum(
        np.abs(window.whole_run("mass") - mass)
        for window, mass in zip(facts.windows, steady.masses, strict=True)
    )
    if (size := np.size(gaps) // 8) < 2:
        return False
    early, middle, late = (np.max(part) for part in np.split(np.asarray(gaps)[-3 * size :], 3))
    expected = steady.growth_rate * facts.end / 4
    return bool(late < middle < early and late < early * math.exp(max(expected / 2, -2)))


def _cycle(motion: MotionEvidence, allowed: float) -> int:
    """The number of the return that closes the cycle, or 0."""
    misses = [miss for _, miss in motion.returns]
    enough = min(max(_CLOSER * min(misses, default=0), 1e-4), allowed)
    return next((number for number, miss in enumerate(misses, start=1) if miss <= enough), 0)


def _is_quasiperiodic(motion: MotionEvidence) -> bool:
    """On a torus the shape strays from its start and comes back close, and twins do not part."""
    misses = np.array([miss for _, miss in motion.returns])
    if misses.size < _FEWEST_RETURNS or motion.exponents[0] * motion.averaged_over > 2:
        return False
    strayed = np.maximum.accumulate(misses)
    return bool(((misses < 0.1) & (misses < strayed / 4)).any())
