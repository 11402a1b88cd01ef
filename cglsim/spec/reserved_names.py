"""The names that results have already, which a user's keys and observables must keep clear of.

Letter case never keeps two names apart: each is a folder in a zarr store, and many disks ignore it.
"""

from __future__ import annotations

import re
from collections.abc import Iterable

from cglsim.spec.observable_names import MEASUREMENTS, OBSERVABLES, SUMMARIES

# By the kind of result that has them. A new column of any table belongs here, or in MEASUREMENTS.
RESERVED = {
    "run": ("time", "x", "y", "z", "k", "sample", "sample_time", "spectrum", "resume"),
    "sweep": (
        *("status", "regime", "doubts", "motion", "reason", "advice", "message", "run", "seconds"),
        *("diverged_at", "step_change", "benjamin_feir", "direction", "row", "sample"),
        *OBSERVABLES,
        *SUMMARIES,
    ),
    "refinement": ("computed",),
    "convergence": (
        *("method", "steps", "tolerance", "error", "order", "order_note", "threads", "resolved"),
        *("reference_error", "agrees"),
    ),
    "branch": (
        *("point", "branch", "curve", "kind", "residual", "error", "unstable", "multiplicity"),
        *("frequency", "speed", "speed_y", "speed_z", "period", "hopf_frequency", "relief"),
        *("growth_rate", "growth_rate_error", "ending", "spec", "rank", "mode", "eigenvalues"),
    ),
}
# A column may be another's name after one of these.
_PREFIX = re.compile(r"\A(measured|published|start|curve|nodes)_")
_OF_A_FIELD = re.compile(r"_(v|u\d+)\Z")


def reserved_by(*kinds: str) -> set[str]:
    return {name for kind in kinds for name in RESERVED[kind]}


def collides(name: str, reserved: Iterable[str], beside: Iterable[str] = ()) -> bool:
    """Whether a result with these names, and the user's others `beside` them, may have it."""
    taken, folded = {each.casefold() for each in reserved}, name.casefold()
    if folded in taken:
        return True
    stem = _PREFIX.sub("", folded)
    return stem != folded and stem in taken | {each.casefold() for each in beside}


def is_measured(name: str) -> bool:
    """Whether it is a built-in observable or measurement, of any field."""
    return _OF_A_FIELD.sub("", name) in (*OBSERVABLES, *SUMMARIES, *MEASUREMENTS, "spectrum")


def is_taken(name: str, fields: Iterable[str] = (), coordinates: Iterable[str] = ()) -> bool:
    """Whether a run with these fields, or a table of such runs, may have this name built in."""
    labels = {"t", "x", "y", "z"}  # of figures' axes, even where nothing is stored under them
    parts = [field + part for field in fields for part in ("", "_real", "_imag")]
    stored = {*reserved_by("run", "sweep", "refinement") - labels, *parts, *coordinates}
    folded = name.casefold()
    return name in labels or folded in stored or is_measured(folded.removeprefix("measured_"))


def measured_column(name: str, swept: Iterable[str]) -> str:
    """A swept parameter may be called `period` or `speed`, and then that name is its own."""
    return f"measured_{name}" if name in swept else name
