"""Whether the steps and the grid were good enough."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from cglsim.store.checks import Probe
from cglsim.verdict import remedies
from cglsim.verdict.error_estimates import Errors
from cglsim.verdict.facts import Facts
from cglsim.verdict.motions import Finding
from cglsim.verdict.window import Window

Doubt = tuple[str, str]  # its name, and its number and remedy
_MOST_GROWTH, _HORIZON = 4, 12  # in e-foldings
_LEEWAY_OF_THE_PAST = 3  # diffusion has since smoothed what was rough before the window
_LEEWAY_OF_A_TERM = 10  # the equation smooths what a term feeds it


def step_error(facts: Facts, found: Finding) -> float:
    if not facts.checks.probes:
        return math.nan
    errors, steady = Errors(facts), found.steady
    if found.chaotic:
        return errors.of_steps_per_time()
    if steady and steady.growth_rate < -steady.growth_error and any(steady.masses):
        # The exact solution ends on that very state. Only its phase and its place can differ.
        if not steady.neutral_modes:
            return min(errors.of_steps(), max(steady.distance, errors.probes[-1].error))
        if not any(steady.speeds):
            arrival = max(window.arrival() for window in facts.alive)
            known = steady.frequency_error
            since = (errors.of_frequency() if known is None else known) * (
                facts.end - arrival
            ) + steady.distance
            return min(errors.of_steps(), errors.of_steps(arrival) + since)
    return errors.of_steps() * (_amplification(facts) if found.motion == "unknown" else 1)


def _amplification(facts: Facts) -> float:
    """States that part amplify an error, which on average has a part of the run still to go."""
    motion = facts.evidence.motion
    growth = motion.exponents[0] * facts.end / 4 if motion and motion.exponents else 0
    if motion and facts.evidence.conservative:
        # A passage by a saddle amplifies it too, beyond the shear that the estimate has in it.
        growth = max(growth, motion.steepest_rise - 4)
    return math.exp(min(max(growth, 0), _MOST_GROWTH))


def _is_predictable(facts: Facts) -> bool:
    """Of chaos: whether the error of the final state still counts."""
    motion = facts.evidence.motion
    brief = motion and motion.exponents and motion.exponents[0] * facts.end < _HORIZON
    # Without losses there is no attractor to make up for the errors.
    return bool(brief or facts.evidence.conservative)


def doubts_of_steps(facts: Facts, found: Finding, error: float) -> Iterator[Doubt]:
    per_time = found.chaotic and not _is_predictable(facts)
    if found.chaotic and not per_time:
        error = Errors(facts).of_steps() * _amplification(facts)
    counted = error / Errors(facts).pace() if per_time else error
    if counted > (allowed := facts.trust.step_error):
        size = f"about {error:.1g}" if error < 0.5 or per_time else "as large as the state"
        unit = " per unit of time" * per_time
        remedy = remedies.shorter_steps(facts, counted / allowed, facts.checks.probes)
        if facts.precision == "single" and error < 1e-6 * facts.run.attrs["steps"]:
            remedy = "use `precision: double`, as round-off adds up over this many steps"
        yield "step", f"their error is {size}{unit}; {remedy}"


def doubts_of_grid(facts: Facts, found: Finding) -> Iterator[Doubt]:
    allowed, attrs = facts.trust.spectral_tail, facts.run.attrs
    # A probe's tail is that of the worst field, which may be what is left of one that decayed.
    probes = facts.checks.probes if len(facts.alive) in (0, len(facts.windows)) else []
    past = allowed * (_LEEWAY_OF_THE_PAST if all(facts.equation.alpha1) else 1)
    tail = max((_worst_tail(window, probes, past) for window in facts.windows), default=0.0)
    if not facts.windows and not facts.diverged:
        tail = max((p.tail for p in facts.checks.probes if p.time > facts.end / 2), default=0)
    if tail > allowed:
        remedy = remedies.more_points(facts, remedies.factor_for_tail(tail, allowed))
        if facts.equation.noise:
            remedy = (
                "white noise is rough on any grid, so see that your figures hold on a finer one"
            )
        yield "unresolved", f"its spectral tail reaches {tail:.1g}; {remedy}"
    elif facts.checks.probes and not facts.diverged:
        yield from _doubt_of_differences(facts, found)

    error, factor = facts.evidence.sampling.get("initial", (0.0, 0.0))
    if error <= allowed < attrs.get("initial_tail", 0):
        error, factor = (
            attrs["initial_tail"],
            factor or remedies.factor_for_tail(attrs["initial_tail"], allowed),
        )
    if error > allowed:
        fix = "smooth it, and see that it fits the boundary conditions: no grid would mend it"
        yield "initial_unresolved", _missed("it", error, facts, factor, fix)
    for key in ("potential", "forcing", "term"):
        error, factor = facts.evidence.sampling.get(key, (0.0, 0.0))
        if error > _LEEWAY_OF_A_TERM * max(allowed, tail * (key != "forcing")):
            yield "term_unresolved", _missed(f"the {key}", error, facts, factor, "smooth it")
    yield from _doubt_of_round_off(facts)
    if (growth := attrs.get("spurious_growth", 0)) > 1:
        yield "wall_instability", f"it grows by exp({growth:.3g}); use `basis: chebyshev`"


def _doubt_of_round_off(facts: Facts) -> Iterator[Doubt]:
    """Ahead of a front, the gain amplifies the rounding of the transforms where u should be 0."""
    rounding = float(np.finfo(np.float32 if facts.precision == "single" else float).eps)
    for window, gain in zip(facts.windows, facts.equation.per_field("alpha2"), strict=False):
        if gain <= 0 or (edges := window.whole_run("edge_level"))[0] > 1e3 * rounding:
            continue
        # It is in sight if it reaches 1e-3, and about when round-off would, rather than a front.
        seen = window.all_times[edges > 1e-3]
        if seen.size and abs(gain * seen[0] - math.log(1e-3 / rounding)) < 5:
            remedy = f"give `initial.noise` of a known size, or end before t = {0.7 * seen[0]:.3g}"
            yield "round_off", f"it shows from t = {seen[0]:.3g} on; {remedy}"


def _missed(what: str, error: float, facts: Facts, factor: float, otherwise: str) -> str:
    remedy = remedies.more_points(facts, factor) if factor else otherwise
    return f"the nodes miss {min(error, 1):.1g} of {what}; {remedy}"


def _worst_tail(w: Window, probes: list[Probe], allowed_before: float) -> float:
    """Over the whole run, but for a rough start that is dying away, and for what has decayed."""
    sampled, peaks = w.all_times, w.whole_run("max_abs")
    times = np.append(sampled, [probe.time for probe in probes])
    tails = np.append(np.nan_to_num(w.whole_run("spectral_tail")), [probe.tail for probe in probes])
    times, tails = times[order := times.argsort(kind="stable")], tails[order]
    counted = tails > np.maximum(2 * np.minimum.accumulate(tails), allowed_before)
    counted |= times >= w.times[0]
    if w.decayed:
        counted &= np.interp(times, sampled, peaks) > w.rules.decayed * peaks.max()
    return float(tails[counted].max(initial=0))


def _doubt_of_differences(facts: Facts, found: Finding) -> Iterator[Doubt]:
    """They have an error of order four even on a state with no tail, and it turns the phase."""
    error, steady = Errors(facts).of_differences(), found.steady
    if found.chaotic or (steady and not any(steady.frequencies)):
        error /= facts.end * Errors(facts).pace()
    if error > (allowed := 2 * facts.trust.step_error):
        remedy = remedies.more_points(facts, (4 * error / allowed) ** 0.25)
        yield "unresolved", f"the differences err by about {min(error, 1):.1g}; {remedy}"
