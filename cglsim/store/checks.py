"""What a run measured of its own accuracy. It is kept as JSON, in the attribute `checks`."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import NamedTuple, Self


class Probe(NamedTuple):
    """Errors are relative to the state's largest value, and rates are per unit of time."""

    time: float
    step: float
    finer: float  # the step that it was compared with
    span: float  # the time that it followed
    error: float  # at the end of that
    rate: float  # at which the error still grew, in the second half
    gain: float  # the part of that rate which changes the amplitude
    turn: float  # and the part which turns the phase
    speed: float  # at which the state changes
    saturation: float  # the change of the growth rate with the logarithm of the amplitude
    shear: float  # and of the frequency
    tail: float  # the spectral tail
    grid_rate: float  # the error that finite differences make
    lasting: float = 0.0  # of a brief event; 0 for a probe that stands for the time around it


@dataclass
class Checks:
    probes: list[Probe] = field(default_factory=list)
    since: float = 0.0  # the steps before this were taken by a release without checks

    def to_json(self) -> str:
        rows = [[float(f"{number:.6g}") for number in probe] for probe in self.probes]
        return json.dumps({"columns": Probe._fields, "probes": rows, "since": self.since})

    @classmethod
    def from_json(cls, text: str) -> Self:
        content = json.loads(text)
        return cls([Probe(*row) for row in content["probes"]], content["since"])
