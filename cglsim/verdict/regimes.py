"""The rules that name a regime. docs/sweeps.md states them in words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cglsim.verdict.window import Window

UNSETTLED = ("phase_turbulence", "defect_turbulence", "pulsating_soliton", "undecided")


def regime_of_run(windows: Sequence[Window]) -> str:
    """The regime on which all the fields that survive agree."""
    regimes = {_regime(window) for window in windows} - {"decayed"} or {"decayed"}
    return regimes.pop() if len(regimes) == 1 else "undecided"


def _regime(w: Window) -> str:
    if w.decayed:
        return "decayed"
    if w.transient:
        return "undecided"
    if w.localised:
        return _soliton(w)
    if w.flat:
        return "uniform" if w["coherence"].min() > 0.5 and not _wound(w) else "plane_wave"
    # In a glass of spirals, the defects between the cells never quite come to rest.
    glassy = "defects" in w and w["defects"].any() and not np.ptp(w["defects"])
    if glassy or w["modulus_change"][1:].sum() < w.rules.still:
        return "frozen" if w.variation("mass") < w.rules.steady else "undecided"
    if (w["defects"] if "defects" in w else w["phase_slips"][1:]).any():
        return "defect_turbulence"
    # Slips of opposite sign can hide between two samples, so |u| must stay well clear of 0.
    return "phase_turbulence" if w.contrast.max() < 0.8 else "undecided"


def _wound(w: Window) -> bool:
    return "winding" in w and bool(np.abs(w["winding"][-1]) > 0.5)


def _soliton(w: Window) -> str:
    # A pulse that moves shows a ripple in max |u|, as its peak passes between the nodes.
    ripple = w.rules.steady if w["modulus_change"][1:].sum() < w.rules.still else 0.05
    if w.variation("mass") < w.rules.steady and w.variation("max_abs") < ripple:
        return "stationary_soliton"
    swinging = w["mass"] if w.variation("mass") >= w.rules.steady else w["max_abs"]
    half = swinging.size // 2
    turns = np.count_nonzero(np.diff(np.diff(swinging) > 0))
    sustained = np.ptp(swinging[half:]) > 0.7 * np.ptp(swinging[:half]) or w.variation("mass") > 0.1
    return "pulsating_soliton" if turns >= 2 and sustained else "undecided"
