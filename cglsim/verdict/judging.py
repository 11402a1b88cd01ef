"""One run's verdict. It computes nothing heavy, so a new threshold reruns nothing."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cglsim.spec.observable_names import MEASUREMENTS
from cglsim.spec.settings import Settings
from cglsim.store.format import RunData
from cglsim.verdict import numerical_doubts, remedies, summaries
from cglsim.verdict.doubts import DOUBTS
from cglsim.verdict.facts import Facts
from cglsim.verdict.half_step import step_change
from cglsim.verdict.motions import Finding, find_motion
from cglsim.verdict.physical_doubts import doubts_of_state
from cglsim.verdict.regimes import agreed, regimes_of_fields


@dataclass
class Verdict:
    regime: str
    motion: str
    reason: str
    doubts: dict[str, str]  # the number and the remedy of each
    measurements: dict[str, float]
    observables: dict[str, float]
    exponents: list[float]
    reading: list[str]

    def words(self) -> dict[str, str]:
        advice = (f"{name}: {DOUBTS[name]}: {text}" for name, text in self.doubts.items())
        return {
            "regime": self.regime,
            "doubts": " ".join(self.doubts),
            "motion": self.motion,
            "reason": self.reason,
            "advice": "\n".join(advice),
        }

    def as_row(self) -> dict[str, Any]:
        return {**self.words(), **self.observables, **self.measurements}

    def as_attrs(self) -> dict[str, Any]:
        """A number that does not apply is left out, as JSON has no NaN."""
        numbers = {name: v for name, v in self.measurements.items() if math.isfinite(v)}
        more = {"lyapunov_spectrum": self.exponents, "initial_note": " ".join(self.reading)}
        return {**self.words(), **numbers, **{name: v for name, v in more.items() if v}}


def with_verdict(attrs: dict[str, Any], verdict: Verdict) -> dict[str, Any]:
    """Without what an earlier verdict left."""
    kept = {name: v for name, v in attrs.items() if not name.startswith(tuple(MEASUREMENTS))}
    return kept | verdict.as_attrs()


def judge(run: RunData, settings: Settings, half_step: RunData | None = None) -> Verdict:
    with np.errstate(all="ignore"):
        facts = Facts(run, settings)
        found, regimes, regime = _named(facts)
        numbers = summaries.measurements(facts, found)
        doubts: dict[str, str] = {}
        if not facts.diverged:
            numbers["step_error"] = error = numerical_doubts.step_error(facts, found)
            doubts |= dict(numerical_doubts.doubts_of_steps(facts, found, error))
        if half_step is not None:
            finer = Facts(half_step, settings)
            numbers["step_change"] = change = step_change(facts, finer, regime)
            if "step" not in doubts and (seen := _seen_by_half_step(facts, finer, regime, change)):
                doubts["step"] = seen
        doubts |= dict(numerical_doubts.doubts_of_grid(facts, found))
        if not facts.diverged:
            doubts |= dict(doubts_of_state(facts, found, regimes))
        if not (doubts or facts.windows or facts.diverged):
            doubts["unclassified"] = "no observables were recorded; leave `observables.record` on"
        if not settings.trust.settles:
            doubts = {
                n: text for n, text in doubts.items() if n not in ("transient", "conservative")
            }
        motion = facts.evidence.motion
        return Verdict(
            regime,
            found.motion,
            summaries.reason(facts, found, regime, numbers),
            doubts,
            numbers,
            summaries.observables_in_brief(facts, found.period),
            motion.exponents if motion and settings.trust.exponents else [],
            facts.evidence.reading,
        )


def _named(facts: Facts) -> tuple[Finding, list[str], str]:
    if facts.diverged:
        return Finding(), [], "diverged"
    found = find_motion(facts)
    regimes = regimes_of_fields(facts, found)
    found.chaotic |= facts.evidence.motion is None and agreed(regimes).endswith("turbulence")
    return found, regimes, agreed(regimes)


def _seen_by_half_step(facts: Facts, finer: Facts, regime: str, change: float) -> str:
    excess, other = change / facts.trust.step_change, _named(finer)[2]
    if not excess > 1 and other == regime:
        return ""
    seen = f"moves |u| by {change:.1g}" if excess > 1 else f"gives the regime {other}"
    return f"half the step {seen}; {remedies.shorter_steps(facts, max(1, excess), [])}"
