"""The name of a regime: its motion, and its shape. docs/verdicts.md states the rules in words."""

from __future__ import annotations

import numpy as np

from cglsim.verdict.facts import Facts
from cglsim.verdict.motions import AT_REST, Finding
from cglsim.verdict.window import Window

UNSETTLED = ("phase_turbulence", "defect_turbulence", "pulsating_soliton", "undecided")


def regimes_of_fields(facts: Facts, found: Finding) -> list[str]:
    return [_regime(facts, found, number) for number in range(len(facts.windows))]


def agreed(regimes: list[str]) -> str:
    """The regime on which all the fields that survive agree."""
    distinct = set(regimes) - {"decayed"} or set(regimes)
    return distinct.pop() if len(distinct) == 1 else "undecided"


def _regime(facts: Facts, found: Finding, field: int) -> str:
    w, steady = facts.windows[field], found.steady
    if w.decayed or (steady and found.motion in AT_REST and not steady.masses[field]):
        return "decayed"
    if found.motion in AT_REST:
        return _at_rest(w, steady.flat[field] if steady else w.flat)
    # Between the cells of a glass of spirals, the defects never quite come to rest.
    glassy = "defects" in w and w["defects"].any() and not np.ptp(w["defects"]) and not w.localised
    glassy = glassy and found.motion != "chaotic"
    if found.motion != "unknown":
        if w.flat:
            return _at_rest(w, True) if w.contrast.max() < 1e-8 else "undecided"
        return "frozen" if glassy else _changing(w)
    # No motion was established, so the samples must speak.
    if w.transient:
        return "undecided"
    if glassy:
        return "frozen" if w.variation("mass") < w.rules.steady else "undecided"
    if w.flat or w.still:
        # It looks steady. If that was tried, and no steady state is there, it is creeping.
        return "undecided" if facts.evidence.unrest is not None else _at_rest(w, w.flat)
    if facts.equation.noise:
        # Noise keeps any state changing, so only defects say anything.
        return "defect_turbulence" if _changing(w) == "defect_turbulence" else "undecided"
    if facts.evidence.conservative or not _may_be_chaotic(facts):
        return "undecided"
    return _changing(w) if not w.localised or w.swinging else "undecided"


def _may_be_chaotic(facts: Facts) -> bool:
    """Weak chaos can take longer to prove than the run took. But its twins must have parted."""
    if (motion := facts.evidence.motion) is None:
        return facts.evidence.unrest is None
    return bool(motion.exponents) and motion.exponents[0] * motion.averaged_over > 1


def _at_rest(w: Window, flat: bool) -> str:
    if flat:
        wound = "winding" in w and np.abs(w["winding"][-1]) > 0.5
        return "uniform" if w["coherence"][-1] > 0.5 and not wound else "plane_wave"
    return "stationary_soliton" if w.localised else "frozen"


def _changing(w: Window) -> str:
    if w.localised:
        return "pulsating_soliton"
    zeros = w["defects"] if "defects" in w else w["phase_slips"][1:]
    return "defect_turbulence" if np.nan_to_num(zeros).any() else "phase_turbulence"
