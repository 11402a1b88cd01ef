"""The thorough check: the whole run again, with half the step."""

from __future__ import annotations

import numpy as np

from cglsim.verdict.facts import Facts
from cglsim.verdict.regimes import UNSETTLED

_BLOCKS = 4  # of a window, for the uncertainty of a mean


def step_change(facts: Facts, finer: Facts, regime: str) -> float:
    if facts.diverged or finer.diverged or regime == "decayed":
        return np.nan
    mine, theirs = np.abs(facts.run.final_state()), np.abs(finer.run.final_state())
    pointwise = float(np.abs(mine - theirs).max() / theirs.max())
    # Chaos parts any two runs. Even a frozen pattern is chosen by a chaotic start.
    windows = facts.windows
    if windows and regime in (*UNSETTLED, "frozen") and not any(w.transient for w in windows):
        pairs = zip(windows, finer.windows, strict=True)
        changes = [_beyond_chance(a[n], b[n]) for a, b in pairs for n in ("mass", "max_abs")]
        return min(pointwise, max(changes))
    return pointwise


def _beyond_chance(a: np.ndarray, b: np.ndarray) -> float:
    """The relative difference of two means, less three times its standard error."""
    variances = [np.var([p.mean() for p in np.array_split(v, _BLOCKS)], ddof=1) for v in (a, b)]
    error = np.sqrt(sum(variances) / _BLOCKS)
    return float(np.nan_to_num(max(abs(a.mean() - b.mean()) - 3 * error, 0) / b.mean()))
