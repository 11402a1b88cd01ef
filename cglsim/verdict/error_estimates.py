"""From probes at a few times to the error of a whole run. docs/accuracy.md has the calibration."""

from __future__ import annotations

import numpy as np

from cglsim.store.checks import Probe


class Errors:
    def __init__(self, probes: list[Probe], end: float) -> None:
        self.probes, self._end = sorted(probes), end
        self._brief = [probe for probe in self.probes if probe.lasting]
        self._regular = [probe for probe in self.probes if not probe.lasting]
        self._middles = np.array([probe.time + probe.span / 2 for probe in self._regular])

    def of_steps(self) -> float:
        """In the final state."""
        rates = np.array([self._rate(probe) for probe in self._regular])
        brief = sum(max(probe.error, self._rate(probe) * probe.lasting) for probe in self._brief)
        return max(self._integral(rates), self._regular[-1].error) + brief

    def of_steps_per_time(self) -> float:
        return self._integral(np.array([p.error / p.span for p in self._regular])) / self._end

    def of_differences(self) -> float:
        return self._integral(np.array([probe.grid_rate for probe in self._regular]))

    def _rate(self, probe: Probe) -> float:
        """What lasts of the error. Much of it is a fixed offset, or swings, and does not add up.

        An error in the amplitude detunes the phase, for as long as the equation remembers it.
        """
        memory = min(self._end - probe.time, 1 / max(abs(probe.saturation), 1e-30))
        detuning = abs(probe.gain * probe.shear) * memory
        return max(probe.rate, abs(probe.turn), abs(probe.gain)) + detuning

    def _integral(self, values: np.ndarray) -> float:
        times = np.concatenate([[0], self._middles, [max(self._end, self._middles[-1])]])
        return float(np.trapezoid(np.pad(values, 1, "edge"), times))
