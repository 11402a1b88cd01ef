"""From probes at a few times to the error of a whole run. docs/accuracy.md has the calibration."""

from __future__ import annotations

import math

import numpy as np

from cglsim.methods import METHODS
from cglsim.store.checks import Probe
from cglsim.verdict.facts import Facts

_WORST_OVER_MEAN = 5  # a probe has the mean error of the modes; this is what calibration found


class Errors:
    def __init__(self, facts: Facts) -> None:
        self.probes, self._end = sorted(facts.checks.probes), facts.end
        self._phase_is_held = bool(facts.equation.forcing) and facts.evidence.autonomous
        # The control holds an explicit method where its finest modes grow and shrink by turns.
        self._at_the_limit = METHODS[str(facts.time.method)].explicit and not facts.time.steps
        self._brief = [probe for probe in self.probes if probe.lasting]
        self._regular = [probe for probe in self.probes if not probe.lasting]
        self._middles = np.array([probe.time + probe.span / 2 for probe in self._regular])

    def of_steps(self, until: float = math.inf) -> float:
        """In the final state, from the steps up to a time."""
        rates = [self._rate(probe) * (probe.time <= until) for probe in self._regular]
        brief = sum(probe.error * max(probe.lasting / probe.span, 1) for probe in self._brief)
        offsets = math.hypot(*(probe.error for probe in self._regular))
        return max(self._integral(rates), offsets) + brief

    def of_frequency(self) -> float:
        last = self._regular[-1]
        return abs(last.turn) + abs(last.gain * last.shear) / max(
            abs(last.saturation), 1 / self._end
        )

    def of_steps_per_time(self) -> float:
        return self._integral([probe.error / probe.span for probe in self._regular]) / self._end

    def of_differences(self) -> float:
        return _WORST_OVER_MEAN * self._integral([probe.grid_rate for probe in self._regular])

    def pace(self) -> float:
        """The rate at which the nonlinearity acts: the yardstick of an error per unit of time."""
        rates = [math.hypot(probe.saturation, probe.shear) / 2 for probe in self._regular]
        return self._integral(rates) / self._end or 1.0

    def _rate(self, probe: Probe) -> float:
        """What lasts of the error. Much of it is a fixed offset, or swings, and does not add up.

        An error in the amplitude detunes the phase, for as long as the equation remembers it.
        """
        rate = max(0.0 if self._at_the_limit else probe.rate, abs(probe.gain))
        if self._phase_is_held:
            return rate
        memory = min(self._end - probe.time, 1 / max(abs(probe.saturation), 1e-30))
        detuning = abs(probe.gain * probe.shear) * memory
        return max(rate, abs(probe.turn)) + detuning

    def _integral(self, values: list[float]) -> float:
        times = np.concatenate([[0], self._middles, [max(self._end, self._middles[-1])]])
        return float(np.trapezoid(np.pad(values, 1, "edge"), times))
