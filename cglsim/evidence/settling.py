"""Whether a run with `until: settled` may stop.

The thresholds are the default ones, whatever the study sets, so that a spec names one result.
"""

from __future__ import annotations

import numpy as np

from cglsim.evidence.examining import examine
from cglsim.spec.run import RunSpec
from cglsim.spec.settings import Settings
from cglsim.store.format import RunData
from cglsim.verdict.facts import Facts
from cglsim.verdict.motions import AT_REST, find_motion
from cglsim.verdict.window import Window

_CALM = 1e-4  # the variation of the mass, so that its mean in the window is the state's
_FEWEST_FOR_A_SWING, _FEWEST_FOR_STATISTICS = 8, 10  # samples in the window
_SHARE_FOR_FOLLOWING = 1 / 3
_SAME_SWING, _ERROR_OF_A_MEAN, _FEWEST_ZEROS = 0.2, 0.025, 100


def settled_evidence(spec: RunSpec, run: RunData, threads: int) -> str | None:
    """For the run so far: the evidence that it has settled, if there is any."""
    settings = Settings()
    with np.errstate(all="ignore"):
        alive = Facts(run, settings).alive
        calm = all(window.variation("mass") < _CALM for window in alive)
        swinging = all(map(_swings_alike, alive))
        if not (calm or swinging):
            return None
        following = _SHARE_FOR_FOLLOWING * swinging
        evidence = examine(spec, run, settings.trust.request(), threads, following).to_json()
        run.attrs["evidence"] = evidence
        found = find_motion(Facts(run, settings))
        if found.motion in AT_REST:
            steady = found.steady
            enough = calm and steady is not None and steady.growth_rate < -steady.growth_error
        elif found.motion == "periodic":
            enough = (
                found.miss < 1e-5
                and not found.parting > 0
                and found.period < np.ptp(alive[0].times) / 2
            )
        else:
            enough = found.motion == "chaotic" and all(map(_has_its_statistics, alive))
    return evidence if enough else None


def _swings_alike(w: Window) -> bool:
    """The window and the stretch before it hold the same range of the mass."""
    mass, size = w.whole_run("mass"), w.times.size
    if size < _FEWEST_FOR_A_SWING or w.drifting:
        return False
    before, now = mass[-2 * size : -size], mass[-size:]
    same = abs(np.ptp(now) - np.ptp(before)) < _SAME_SWING * np.ptp(now)
    # Turbulence has a mass that swings too, but is asked only once it has its statistics.
    regular = w.localised or not _zeros(w) and w.variation("mass") > _ERROR_OF_A_MEAN
    return bool(same and regular) or _has_its_statistics(w)


def _has_its_statistics(w: Window) -> bool:
    """Only with defects: chaos without them may yet make its first, however long it has lasted."""
    mass, size = w.whole_run("mass"), w.times.size
    if size < _FEWEST_FOR_STATISTICS or not _zeros(w) >= _FEWEST_ZEROS or w.localised:
        return False
    before, now = mass[-2 * size : -size], mass[-size:]
    error = now.std() / np.sqrt(size)
    return bool(
        error < _ERROR_OF_A_MEAN * now.mean() and abs(now.mean() - before.mean()) < 4 * error
    )


def _zeros(w: Window) -> float:
    """Those seen in the window. A fixed number of defects makes no statistics."""
    if "defects" in w:
        return float(w["defects"].sum() * (np.ptp(w["defects"]) > 0))
    return float(w["phase_slips"][1:].sum())
