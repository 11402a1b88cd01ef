"""A run in brief: its numbers, and one sentence."""

from __future__ import annotations

import math

import numpy as np

from cglsim.spec.observable_names import OBSERVABLES, of_field
from cglsim.store.evidence import kaplan_yorke
from cglsim.verdict import remedies
from cglsim.verdict.facts import Facts
from cglsim.verdict.motions import AT_REST, Finding
from cglsim.verdict.window import Window

FILLED = 0.9  # an extended state occupies more of its domain than this, even between walls
_EXTREMES = {"min_abs": np.min, "max_abs": np.max, "spectral_tail": np.max, "edge_level": np.max}
_SIZES = ("mass", "mass_min", "mass_max", "min_abs", "max_abs")
_NOUNS = {
    "decayed": "state of 0",
    "uniform": "uniform state",
    "plane_wave": "plane wave",
    "frozen": "pattern",
    "stationary_soliton": "soliton",
    "pulsating_soliton": "pulsating soliton",
    "phase_turbulence": "motion without defects",
    "defect_turbulence": "motion with defects",
    "undecided": "state",
}


def observables_in_brief(facts: Facts, period: float) -> dict[str, float]:
    pairs = zip(facts.run.attrs["fields"], facts.windows, strict=False)
    own = {name: w.mean(name, period) for w in facts.windows[:1] for name in facts.custom}
    return {of_field(n, field): v for field, w in pairs for n, v in _brief(w, period).items()} | own


def _brief(w: Window, period: float) -> dict[str, float]:
    numbers = {
        name: _EXTREMES[name](w[name]) if name in _EXTREMES else w.mean(name, period)
        for name in OBSERVABLES
        if name in w
    }
    # A mean would blur a position that wraps round, and a whole number.
    numbers |= {
        name: w[name][-1] for name in numbers if name.startswith(("pulse_centre", "winding"))
    }
    if w["occupancy"][-1] >= FILLED:
        numbers |= {name: np.nan for name in numbers if name.startswith("pulse_centre")}
    numbers |= {"mass_min": w["mass"].min(), "mass_max": w["mass"].max()}
    if "phase_slips" in w:
        numbers["phase_slips"] = w["phase_slips"][1:].sum()
    # What is left of a state that decayed has a size, but its shape means nothing.
    return {n: np.nan if w.decayed and n not in _SIZES else float(v) for n, v in numbers.items()}


def measurements(facts: Facts, found: Finding) -> dict[str, float]:
    numbers = {"period": found.period} | _exponents(facts, found)
    fields = facts.run.attrs["fields"]
    if facts.time.until and not facts.diverged:
        numbers["stopped_at"] = facts.end
    for field, window in zip(fields, facts.windows, strict=False):
        numbers[of_field("defect_density", field)] = _defect_density(facts, window)
    if found.parting > 0 and facts.evidence.motion:
        numbers |= {
            "growth_rate": found.parting,
            "growth_rate_error": facts.evidence.motion.errors[0],
        }
    if steady := found.steady:
        numbers |= {"growth_rate": steady.growth_rate, "growth_rate_error": steady.growth_error}
    if steady and found.motion in AT_REST and any(steady.masses):
        numbers |= dict(zip(("speed", "speed_y", "speed_z"), steady.speeds, strict=False))
        for field, mass, frequency in zip(fields, steady.masses, steady.frequencies, strict=True):
            numbers[of_field("frequency", field)] = frequency if mass else math.nan
    return numbers


def _defect_density(facts: Facts, w: Window) -> float:
    size = math.prod(axis.interval[1] - axis.interval[0] for axis in facts.domain)
    if w.decayed or len(facts.domain) > 2:
        return math.nan
    if "defects" in w:
        return float(w["defects"].mean() / size)
    counted = w.times[:-1] >= facts.checks.since
    if not counted.any():
        return 0.0 if w.contrast.max() < 0.5 else math.nan
    return float(w["phase_slips"][1:][counted].sum() / np.diff(w.times)[counted].sum() / size)


def _exponents(facts: Facts, found: Finding) -> dict[str, float]:
    motion, numbers = facts.evidence.motion, {}
    asked = facts.trust.exponents
    needed = found.motion in ("chaotic", "quasiperiodic", "unknown") and not found.steady
    if motion and motion.exponents and math.isfinite(motion.errors[0]) and (asked or needed):
        numbers = {"lyapunov": motion.exponents[0], "lyapunov_error": motion.errors[0]}
        if asked > 1:
            numbers["kaplan_yorke"] = kaplan_yorke(motion.exponents)
    if facts.windows and "lyapunov" in (w := facts.windows[0]) and w.times.size > 1:
        rates, spans = w["lyapunov"][1:], np.diff(w.times)
        blocks = [part.mean() for part in np.array_split(rates, min(8, rates.size))]
        numbers["lyapunov"] = float(np.average(rates, weights=spans))
        numbers["lyapunov_error"] = float(np.std(blocks) / np.sqrt(len(blocks) - 1))
    return numbers


def reason(facts: Facts, found: Finding, regime: str, numbers: dict[str, float]) -> str:
    if facts.diverged:
        return _cause_of_divergence(facts)
    if not facts.windows:
        return "it recorded no observables to be judged by"
    noun, steady = _NOUNS[regime], found.steady
    exponent = ""
    if "lyapunov" in numbers:
        exponent = (
            f"Lyapunov exponent {signed(numbers['lyapunov'])} ± {numbers['lyapunov_error']:.1g}"
        )
    if steady:
        rate = f"growth rate {signed(steady.growth_rate)}"
        stability = f"{'unstable' if steady.growth_rate > 0 else 'stable'}: {rate}"
        if abs(steady.growth_rate) <= steady.growth_error:
            stability = f"neutral to within the error: {rate} ± {steady.growth_error:.1g}"
        if found.motion == "unknown":
            return f"near a steady state, but not at it; that is {stability}"
        if regime == "decayed":
            return f"it decays to 0, which is {stability}"
        speed = ", ".join(map(signed, steady.speeds))
        what = f"a {noun} travelling at {speed}" if any(steady.speeds) else f"a steady {noun}"
        return f"{'closing in on ' * found.approaching}{what}, {stability}"
    if regime == "decayed":
        return f"it decays: max |u| is below {facts.rules.decayed:g} of its greatest value"
    if found.motion == "periodic":
        swings = f", over {found.turns} unequal swings" * (found.turns > 1)
        return f"a periodic {noun}: period {found.period:.5g}{swings}"
    if found.motion in ("chaotic", "quasiperiodic"):
        return f"a {found.motion} {noun}: {exponent}"
    if found.motion == "steady":
        return f"a {noun} whose modulus no longer changes"
    if regime == "undecided":
        return "it has come to no steady, periodic or chaotic state"
    if exponent:
        return f"a {noun} by its samples; it does not repeat, and its {exponent} leaves chaos open"
    return f"a {noun}, by its samples alone"


def _cause_of_divergence(facts: Facts) -> str:
    found, when = (
        facts.evidence.divergence,
        f"it diverged at t = {facts.run.attrs['diverged_at']:.6g}",
    )
    if not facts.run.variables:
        return "its pre-run diverged"
    if "step" in found:
        divisor = 2 * round(facts.time.step_length() / found["step"])
        return f"{when}, likely because of the step: {remedies.a_step_of(facts, divisor)}"
    if facts.run.attrs.get("spurious_growth", 0) > 1:
        return f"{when}, likely because of the differences at a wall"
    if "blow_up" in found:
        also = f"shorter steps blow up at t = {found['blow_up']:.3g} too"
        return f"{when}, likely because of the equation: {also}"
    return f"{when}; no step that was tried gets further" if facts.evidence.request else when


def signed(number: float) -> str:
    return f"{number + 0.0:.3g}".replace("-", "−", int(number < 0))
