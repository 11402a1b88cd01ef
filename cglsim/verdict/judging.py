"""One run's regime, the doubts about it, and its observables in brief."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cglsim.spec.equation import Equation
from cglsim.spec.observable_names import OBSERVABLES, of_field
from cglsim.spec.settings import Settings
from cglsim.store.format import RunData
from cglsim.verdict.doubts import DOUBTS
from cglsim.verdict.regimes import UNSETTLED, regime_of_run
from cglsim.verdict.window import Window

_EXTREMES = {"min_abs": np.min, "max_abs": np.max, "spectral_tail": np.max, "edge_level": np.max}
_SIZES = ("mass", "mass_min", "mass_max", "min_abs", "max_abs", "lyapunov")
_FILLED = 0.9  # an extended state occupies more of its domain than this, even between walls
_BLOCKS = 4  # of a window, for the uncertainty of a mean


@dataclass
class Verdict:
    regime: str
    doubts: list[str]
    numbers: dict[str, float] = field(default_factory=dict)

    def as_attrs(self) -> dict[str, Any]:
        return {
            "regime": self.regime,
            "doubts": " ".join(self.doubts),
            "reason": self.regime.replace("_", " "),
            "advice": "\n".join(f"{name}: {DOUBTS[name]}" for name in self.doubts),
        }


def judge(run: RunData, settings: Settings, half_step: RunData | None = None) -> Verdict:
    with np.errstate(all="ignore"):
        windows = _windows(run, settings)
        verdict = Verdict(
            _regime(run, windows), list(dict.fromkeys(_doubts(run, windows, settings)))
        )
        for name, window in zip(run.attrs["fields"], windows, strict=False):
            verdict.numbers |= {of_field(key, name): v for key, v in _summary(window).items()}
        if half_step is not None:
            finer = _windows(half_step, settings)
            change = _step_change(run, windows, half_step, finer, verdict.regime)
            verdict.numbers["step_change"] = change
            if change > settings.trust.step_change or _regime(half_step, finer) != verdict.regime:
                verdict.doubts.append("step")
    return verdict


def _windows(run: RunData, settings: Settings) -> list[Window]:
    if run.attrs["status"] != "ok" or not (series := run.observables()):
        return []
    equation = Equation.read(json.loads(run.attrs["spec"])["equation"])
    return [Window(series, name, equation, settings.regimes) for name in run.attrs["fields"]]


def _regime(run: RunData, windows: list[Window]) -> str:
    if run.attrs["status"] != "ok":
        return "diverged"
    return regime_of_run(windows) if windows else "undecided"


def _doubts(run: RunData, windows: list[Window], settings: Settings) -> Iterator[str]:
    trust = settings.trust
    if run.attrs.get("initial_tail", 0) > trust.spectral_tail:
        yield "initial_unresolved"
    if run.attrs.get("spurious_growth", 0) > 1:
        yield "wall_instability"
    for w in (w for w in windows if not w.decayed):
        if w["spectral_tail"].max() > trust.spectral_tail:
            yield "unresolved"
        began_as_pulse = w.whole_run("occupancy")[0] < w.rules.localised
        edges = w.whole_run("edge_level") if began_as_pulse else w["edge_level"]
        # A pulse that is squeezed by the walls no longer counts as localised.
        if (began_as_pulse or w["occupancy"].mean() < _FILLED) and edges.max() > trust.edge_level:
            yield "boundary"
        if w.transient:
            yield "transient"


def _summary(w: Window) -> dict[str, float]:
    numbers = {name: _EXTREMES.get(name, np.mean)(w[name]) for name in OBSERVABLES if name in w}
    # A mean would blur a position that wraps round, and a whole number.
    numbers |= {
        name: w[name][-1] for name in numbers if name.startswith(("pulse_centre", "winding"))
    }
    if w["occupancy"][-1] >= _FILLED:
        numbers |= {name: np.nan for name in numbers if name.startswith("pulse_centre")}
    numbers |= {"mass_min": w["mass"].min(), "mass_max": w["mass"].max()}
    if "phase_slips" in w:
        numbers["phase_slips"] = w["phase_slips"][1:].sum()
    if "lyapunov" in w and w.times.size > 1:
        numbers["lyapunov"] = np.average(w["lyapunov"][1:], weights=np.diff(w.times))
    # What is left of a state that decayed has a size, but its shape means nothing.
    return {n: np.nan if w.decayed and n not in _SIZES else float(v) for n, v in numbers.items()}


def _step_change(
    run: RunData, windows: list[Window], other: RunData, finer: list[Window], regime: str
) -> float:
    if run.attrs["status"] != "ok" or other.attrs["status"] != "ok" or regime == "decayed":
        return np.nan
    mine, theirs = np.abs(run.final_state()), np.abs(other.final_state())
    pointwise = float(np.abs(mine - theirs).max() / theirs.max())
    # Chaos parts any two runs. Even a frozen pattern is chosen by a chaotic start.
    if windows and regime in (*UNSETTLED, "frozen") and not any(w.transient for w in windows):
        pairs = zip(windows, finer, strict=True)
        changes = [_beyond_chance(a[n], b[n]) for a, b in pairs for n in ("mass", "max_abs")]
        return min(pointwise, max(changes))
    return pointwise


def _beyond_chance(a: np.ndarray, b: np.ndarray) -> float:
    """The relative difference of two means, less three times its standard error."""
    variances = [np.var([p.mean() for p in np.array_split(v, _BLOCKS)], ddof=1) for v in (a, b)]
    error = np.sqrt(sum(variances) / _BLOCKS)
    return float(np.nan_to_num(max(abs(a.mean() - b.mean()) - 3 * error, 0) / b.mean()))
