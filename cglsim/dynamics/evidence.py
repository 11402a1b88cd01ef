"""All that was measured about a finished run. It is kept as JSON, in the attribute `evidence`.

The regime and the doubts are drawn from it each time that it is read, so a new threshold measures
nothing again.
"""

from __future__ import annotations

import dataclasses
import functools
import json
from dataclasses import dataclass, field
from typing import Any

from pydantic import TypeAdapter

from cglsim.dynamics.attractors import Attractor, Exponents, Unknown, Why
from cglsim.dynamics.properties import Properties


@dataclass(frozen=True)
class RoundOffSeed:
    """The outcome grew from round-off, in a part of the state that should have stayed 0."""

    source: str  # "imaginary part", "symmetry", "empty region" or "through-flow"
    time: float | None = None  # from about when it shows, if that is known


@dataclass
class Evidence:
    request: str = ""  # what was asked for, and of which release
    checks: str = ""  # the self-checks, for a run that has none of its own
    # For each key whose expression the grid misses: the error, and a factor on the points.
    sampling: dict[str, list[float]] = field(default_factory=dict)
    reading: list[str] = field(default_factory=list)  # how the files of its start were read
    divergence: dict[str, float] = field(default_factory=dict)
    properties: Properties = field(default_factory=Properties)
    round_off: RoundOffSeed | None = None
    attractor: Attractor = Unknown(Why.NOT_ASKED)
    exponents: Exponents | None = None  # those that `trust.exponents` asks for

    def to_json(self) -> str:
        return json.dumps(dataclasses.asdict(self))

    @classmethod
    def of(cls, attrs: dict[str, Any]) -> Evidence:
        return _reader().validate_python(json.loads(attrs.get("evidence", "{}")))


@functools.cache
def _reader() -> TypeAdapter[Evidence]:
    return TypeAdapter(Evidence)
