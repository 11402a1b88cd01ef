"""Whether the state is the one that the equation would be left in."""

from __future__ import annotations

from collections.abc import Iterator

from cglsim.verdict.facts import Facts
from cglsim.verdict.motions import Finding
from cglsim.verdict.numerical_doubts import Doubt
from cglsim.verdict.summaries import FILLED, signed
from cglsim.verdict.window import Window

_NO_GAP = 0.3  # on a ring that is lit above this share of its peak everywhere, no pulse is left


def doubts_of_state(facts: Facts, found: Finding, regimes: list[str]) -> Iterator[Doubt]:
    ring = all(axis.basis == "fourier" for axis in facts.domain)
    if (
        level := max((_edge_level(w, ring) for w in facts.alive), default=0)
    ) > facts.trust.edge_level:
        remedy = "use an interval twice as long, with twice the points"
        yield "boundary", f"it is still at {level:.1g} of its peak there; {remedy}"
    steady = found.steady
    rate = (
        steady.growth_rate if steady and steady.growth_rate > steady.growth_error else found.parting
    )
    if rate > 0:
        later = float(f"{max(2 * facts.end, 20 / rate):.2g}")
        remedy = f"to see where it goes, use complex noise and an end of about {later:g}"
        yield "unstable", f"its growth rate is {signed(rate)}; {remedy}"
    if "undecided" in regimes:
        yield _why_undecided(facts, found)
    elif len(distinct := set(regimes) - {"decayed"}) > 1:
        yield (
            "unclassified",
            f"the fields differ: {', '.join(sorted(distinct))}; judge each by itself",
        )
    elif found.motion == "steady" and not steady and facts.alive and facts.evidence.autonomous:
        yield (
            "unclassified",
            "it is still, but its stability is unmeasured; try `cglsim.steady_state`",
        )


def _why_undecided(facts: Facts, found: Finding) -> Doubt:
    if found.motion != "unknown":
        return "unclassified", "it keeps changing, but is flat to within `regimes.flat`; lower that"
    if facts.evidence.conservative:
        return "conservative", "a later end would name no regime either; read the observables"
    change = max(abs(window["mass"][-1] / window["mass"][0] - 1) for window in facts.alive)
    seen = f"the mass changes by {change:.1g} of itself in the window"
    if any(window.too_short for window in facts.alive):
        seen = "the window is too short for the equation to act"
    if not facts.evidence.autonomous and not any(window.transient for window in facts.alive):
        return (
            "unclassified",
            "under noise or a forcing in t it found no period; read the observables",
        )
    return "transient", f"{seen}; try an end of {4 * facts.end:g}"


def _edge_level(w: Window, ring: bool) -> float:
    began_as_pulse = w.whole_run("occupancy")[0] < w.rules.localised
    if ring and w["edge_level"].mean() > _NO_GAP:
        return 0.0
    if began_as_pulse:
        # Even if it is squeezed, and so no longer counts as localised.
        return float(w.whole_run("edge_level").max())
    return 0.0 if w["occupancy"].mean() >= FILLED else float(w["edge_level"].max())
