"""The observables of one field over the last part of a run."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np

from cglsim.spec.equation import Equation
from cglsim.spec.observable_names import of_field
from cglsim.spec.settings import Regimes

_FEWEST_SAMPLES = 4
_FEWEST_TIME_SCALES = 2  # over less than this, anything looks stationary


class Window:
    def __init__(
        self, series: Mapping[str, np.ndarray], field: str, equation: Equation, rules: Regimes
    ) -> None:
        self._series, self._field, self._equation, self.rules = series, field, equation, rules
        times = series["sample_time"]
        self._first = int(np.searchsorted(times, (1 - rules.window) * times[-1] * (1 - 1e-12)))
        self.times = times[self._first :]

    def __contains__(self, name: str) -> bool:
        return of_field(name, self._field) in self._series

    def __getitem__(self, name: str) -> np.ndarray:
        return self.whole_run(name)[self._first :]

    def whole_run(self, name: str) -> np.ndarray:
        return self._series[of_field(name, self._field)]

    def variation(self, name: str) -> float:
        return float(np.ptp(self[name]) / self[name].max())

    @functools.cached_property
    def contrast(self) -> np.ndarray:
        return np.asarray(1 - self["min_abs"] / self["max_abs"])

    @functools.cached_property
    def decayed(self) -> bool:
        peaks = self["max_abs"]
        small = peaks[-1] <= self.rules.decayed * self.whole_run("max_abs").max()
        # Past underflow a state no longer falls.
        return bool(small and (peaks[-1] < peaks[0] or peaks[-1] < 1e-30 or peaks.size == 1))

    @functools.cached_property
    def localised(self) -> bool:
        return bool(self["occupancy"].mean() < self.rules.localised)

    @functools.cached_property
    def flat(self) -> bool:
        return bool(self.contrast.max() < self.rules.flat)

    @functools.cached_property
    def transient(self) -> bool:
        if self.times.size < _FEWEST_SAMPLES or self._too_short():
            return True
        if abs(self._drift(self["mass"])) > self.rules.trend or self._coarsening():
            return True
        if self.localised:
            return abs(self._drift(self["max_abs"])) > self.rules.trend
        # A ripple that is too small to see matters only if it grows, and only above round-off.
        drift = self._drift(self.contrast)
        if self.flat:
            return drift > self.rules.trend and self.contrast[-1] > 1e-10
        return abs(drift) > self.rules.trend

    def _too_short(self) -> bool:
        equation, rho = self._equation, self["max_abs"].max() ** 2
        rates = np.abs(equation.polynomial()) * rho ** np.arange(1, 4)
        rate = max(rates.max(), np.abs(equation.alpha2).max())
        return bool((self.times[-1] - self.times[0]) * rate < _FEWEST_TIME_SCALES)

    def _coarsening(self) -> bool:
        """Defects vanish and none is born, or the last of them has gone."""
        if "defects" not in self or not np.ptp(counts := self["defects"]):
            return False
        return bool(np.diff(counts).max() <= 0 or not counts[-(counts.size // 4) :].any())

    def _drift(self, values: np.ndarray) -> float:
        """The relative change between the halves, or 0 if it is lost among the fluctuations."""
        half, steps = values.size // 2, np.arange(values.size) - (values.size - 1) / 2
        change = values[-half:].mean() - values[:half].mean()
        scatter = np.std(values - steps * (steps @ values) / (steps @ steps))
        # Slow chaos can drift for a while too, but it does not go one way throughout.
        one_way = (np.diff(values) * change >= 0).all()
        return (
            float(change / values.mean())
            if change and (one_way or abs(change) > 3 * scatter)
            else 0.0
        )
