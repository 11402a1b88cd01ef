"""All that a verdict is drawn from: a run's spec, samples, checks and evidence, as stored."""

from __future__ import annotations

import functools
import json
from typing import Any

from cglsim.spec.domain import AxisSpec
from cglsim.spec.equation import Equation
from cglsim.spec.settings import Settings
from cglsim.spec.timing import Time
from cglsim.store.checks import Checks
from cglsim.store.evidence import Evidence
from cglsim.store.format import RunData
from cglsim.verdict.window import Window


class Facts:
    def __init__(self, run: RunData, settings: Settings) -> None:
        self.run, self.rules, self.trust = run, settings.regimes, settings.trust
        spec, self.equation, self.time, self.domain = _sections(run.attrs["spec"])
        self.end: float = run.attrs.get("stopped_at", self.time.end)
        self.parameters: dict[str, float] = spec.get("parameters", {})
        self.custom: list[str] = list(spec.get("observables", {}).get("custom", ()))
        self.precision: str = spec.get("precision", "double")
        self.evidence = Evidence.of(run.attrs)
        checks = run.attrs.get("checks") or self.evidence.checks
        self.checks = Checks.from_json(checks) if checks else Checks()
        self.diverged: bool = run.attrs["status"] != "ok"
        series = {} if self.diverged else run.observables()
        fields = run.attrs["fields"] if series else ()
        rate_at = functools.partial(self.equation.rate_at, parameters=self.parameters)
        self.windows = [Window(series, name, rate_at, self.rules) for name in fields]
        if steady := self.evidence.steady:
            for window, mass in zip(self.windows, steady.masses, strict=False):
                # A weak forcing holds it up, however far it fell.
                window.decayed &= not (mass and window["mass"][-1] < 2 * mass)
        self.alive = [window for window in self.windows if not window.decayed]


@functools.lru_cache(maxsize=1)  # a run is judged many times while it settles
def _sections(text: str) -> tuple[dict[str, Any], Equation, Time, list[AxisSpec]]:
    """Only these: the file that the run started from may be gone."""
    spec = json.loads(text)
    axes = spec["domain"] if isinstance(spec["domain"], list) else [spec["domain"]]
    domain = [AxisSpec.read(axis) for axis in axes]
    return spec, Equation.read(spec["equation"]), Time.read(spec["time"]), domain
