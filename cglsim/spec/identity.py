"""Names for runs. Two runs with one name give the same numbers, so one may stand for the other."""

from __future__ import annotations

import hashlib
import json
from typing import Any

from cglsim.spec.run import RunSpec

# Raise this when a change alters results by more than round-off; stored runs are then redone.
NUMERICS_VERSION = 1


def digest(content: Any) -> str:
    text = json.dumps([NUMERICS_VERSION, content], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def run_name(spec: RunSpec, start: str | None = None) -> str:
    """`lineage-rest`. Runs of one lineage differ only in their end and in what they keep.

    `start` names an initial state that takes the place of the spec's own.
    """
    content = _content(spec)
    time = content.pop("time")
    rest = [time.pop("end"), time.pop("steps", None), content.pop("output", None)]
    if spec.time.steps:
        time["step"] = f"{spec.time.step_length():.13g}"
    return f"{digest([content, time, start])}-{digest(rest)[:12]}"


def lineage(name: str) -> str:
    return name.partition("-")[0]


def problem_name(spec: RunSpec) -> str:
    """What fixes the exact solution on the grid at the end, whatever the method."""
    content = _content(spec)
    keys = ("equation", "domain", "parameters", "initial", "dealias")
    return digest([spec.time.end, *(content.get(key) for key in keys)])


def _content(spec: RunSpec) -> dict[str, Any]:
    content = spec.as_written()
    content["parameters"] = spec.used_parameters()
    entries = content.get("initial", [])
    for entry in entries if isinstance(entries, list) else [entries]:
        entry.get("file", {}).pop("path", None)  # its content counts, not its place
        if "prerun" in entry:
            entry["prerun"] = [run_name(prerun) for prerun in spec.preruns().values()]
    return content
