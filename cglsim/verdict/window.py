"""The observables of one field over the last part of a run."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping

import numpy as np

from cglsim.spec.observable_names import of_field
from cglsim.spec.settings import Regimes

_FEWEST_SAMPLES = 4
_FEWEST_TIME_SCALES = 2  # over less than this, anything looks stationary


class Window:
    def __init__(
        self,
        series: Mapping[str, np.ndarray],
        field: str,
        rate_at: Callable[[float], float],
        rules: Regimes,
    ) -> None:
        self._series, self._field, self._rate_at, self.rules = series, field, rate_at, rules
        times = series["sample_time"]
        self._first = int(np.searchsorted(times, (1 - rules.window) * times[-1] * (1 - 1e-12)))
        self.all_times, self.times = times, times[self._first :]

    def __contains__(self, name: str) -> bool:
        return of_field(name, self._field) in self._series

    def __getitem__(self, name: str) -> np.ndarray:
        return self.whole_run(name)[self._first :]

    def whole_run(self, name: str) -> np.ndarray:
        return self._series[of_field(name, self._field)]

    def mean(self, name: str, period: float) -> float:
        """Over whole periods, if there is one that fits: a part of a cycle would bias it."""
        times, values = self.times, self[name]
        if not np.ptp(times) >= period:
            return float(values.mean())
        start = times[-1] - np.ptp(times) // period * period
        nodes = np.append(start, times[times > start])
        return float(np.trapezoid(np.interp(nodes, times, values), nodes) / np.ptp(nodes))

    def arrival(self) -> float:
        """The time from which the mass and the peak keep their last values, to a thousandth."""
        series = np.array([self.whole_run(name) for name in ("mass", "max_abs")])
        away = np.flatnonzero((np.abs(series / series[:, -1:] - 1) > 1e-3).any(axis=0))
        return float(self.all_times[min(away.max(initial=-1) + 1, self.all_times.size - 1)])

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
        return bool(small and (peaks[-1] < 0.98 * peaks[0] or peaks[-1] < 1e-30 or peaks.size == 1))

    @functools.cached_property
    def localised(self) -> bool:
        return bool(self["occupancy"].mean() < self.rules.localised)

    @functools.cached_property
    def flat(self) -> bool:
        return bool(self.contrast.max() < self.rules.flat)

    @functools.cached_property
    def transient(self) -> bool:
        return self.too_short or self.drifting

    @functools.cached_property
    def drifting(self) -> bool:
        if self.times.size < _FEWEST_SAMPLES:
            return False
        if abs(self._drift(self["mass"])) > self.rules.trend or self._coarsening():
            return True
        if self.localised:
            return abs(self._drift(self["max_abs"])) > self.rules.trend
        # A ripple that is too small to see matters only if it grows, and only above round-off.
        drift = self._drift(self.contrast)
        if self.flat:
            return drift > self.rules.trend and self.contrast[-1] > 1e-10
        return abs(drift) > self.rules.trend

    @functools.cached_property
    def too_short(self) -> bool:
        scales = (self.times[-1] - self.times[0]) * self._rate_at(self["max_abs"].max())
        return bool(self.times.size < _FEWEST_SAMPLES or scales < _FEWEST_TIME_SCALES)

    @functools.cached_property
    def still(self) -> bool:
        if self.variation("mass") >= self.rules.steady:
            return False
        if self["modulus_change"][1:].sum() < self.rules.still:
            return True
        # A pulse that moves shows a ripple in max |u|, as its peak passes between the nodes.
        return self.localised and self.variation("max_abs") < 0.05

    @functools.cached_property
    def swinging(self) -> bool:
        """Whether the mass, or failing that the peak, keeps going up and down."""
        values = self["mass" if self.variation("mass") >= self.rules.steady else "max_abs"]
        half, turns = values.size // 2, np.count_nonzero(np.diff(np.diff(values) > 0))
        sustained = np.ptp(values[half:]) > 0.7 * np.ptp(values[:half])
        return bool(turns >= 2 and (sustained or self.variation("mass") > 0.1))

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
