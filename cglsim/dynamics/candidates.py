"""An equilibrium or a cycle that Newton's method found, and whether the run really tends to it.

That one exists nearby does not make it the run's: the run may be on another attractor close to it,
or only passing by.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from cglsim.dynamics import criteria
from cglsim.dynamics.attractors import Cycle, Equilibrium, Stability
from cglsim.dynamics.diagnosis.features import Features
from cglsim.dynamics.equilibria.finding import FoundEquilibrium
from cglsim.dynamics.orbits.cycles import ClosedOrbit, measure_cycle
from cglsim.dynamics.orbits.system import DynamicalSystem
from cglsim.observe.spectra import Spectra


class Candidate(ABC):
    on_it: float  # a state within this distance is on it

    def __init__(self, system: DynamicalSystem, final: np.ndarray) -> None:
        self.system = system
        self.final = final  # the run's last state
        self.distances = [self.distance(final)]  # of that, and of the later states

    @abstractmethod
    def distance(self, u: np.ndarray) -> float:
        """Return how far a state is from it, up to the symmetries and relative to its own size."""

    @property
    @abstractmethod
    def record(self) -> Equilibrium | Cycle:
        """This has its stability too, which is costly, and is measured only when asked for."""

    @abstractmethod
    def fills_the_window(self, features: Sequence[Features]) -> bool:
        """Return whether the run's samples stay with it, rather than pass by at the end."""

    @property
    def is_unstable(self) -> bool:
        return self.record.growth.stability is Stability.UNSTABLE

    @property
    def is_closing_in(self) -> bool:
        return len(self.distances) == 1 or self.distances[-1] < min(self.distances[:-1])

    @property
    def was_approached(self) -> bool:
        """Whether the run was near it all along, and came steadily closer, however slowly."""
        first, (before, latest) = self.distances[0], (2 * self.distances)[-2:]
        nearer = latest < before < criteria.CALMING * first
        return nearer and latest == min(self.distances) and first <= criteria.NEAR

    def attracts(self, u: np.ndarray) -> bool:
        """Note a later state of the run, and return whether the run has now shown its way to it."""
        first, before, now = self.distances[0], self.distances[-1], self.distance(u)
        self.distances.append(now)
        much_closer = now <= min(first * criteria.APPROACHED, criteria.NEAR) and now < before
        return now <= self.on_it or much_closer


class EquilibriumCandidate(Candidate):
    def __init__(
        self, system: DynamicalSystem, final: np.ndarray, time: float, found: FoundEquilibrium
    ) -> None:
        self._found, self._time = found, time
        self._size = float(np.abs(found.state).max()) or system.scale
        self.on_it = criteria.STILL / 10
        super().__init__(system, final)

    def distance(self, u: np.ndarray) -> float:
        return self.system.symmetries.distance(u, self._found.state) / self._size

    def fills_the_window(self, features: Sequence[Features]) -> bool:
        return not activity(features)[1:].max() > criteria.REACH

    def is_reached(self) -> bool:
        """Return whether the run ended on it, but for the ripple of travelling over the nodes."""
        distance = self.distances[0]
        if distance <= self.on_it:
            return True
        tail = Spectra(self.system.operator.spec).resolution(self.final)[0]
        ripple = min(criteria.RIPPLE_PER_TAIL * tail, criteria.NEAR)
        return distance <= ripple and any(self.record.speeds)

    def is_in_linear_regime(self) -> bool:
        """Return whether the run ended so near that the nonlinear terms cannot outweigh the decay.

        Their rate is measured by the second difference of F, from the equilibrium to the run's end.
        """
        operator, state, growth = self.system.operator, self._found.state, self.record.growth
        offset = self.system.symmetries.aligned(self.final, state) - state
        at, halfway, away = (operator(state + part * offset, self._time) for part in (0, 0.5, 1))
        rate = 2 * np.abs(away - 2 * halfway + at).max() / np.abs(offset).max()
        weak = rate <= -criteria.WEAK_NONLINEARITY * (growth.value + growth.error)
        return bool(growth.stability is Stability.STABLE and weak)

    @functools.cached_property
    def record(self) -> Equilibrium:
        record = dataclasses.replace(self._found.record(), distance=self.distances[0])
        if any(record.speeds) or not self.system.operator.spec.time.steps:
            return record
        return dataclasses.replace(record, frequency_error=self._frequency_error(record))

    def _frequency_error(self, record: Equilibrium) -> float | None:
        """Return how much faster or slower the run's steps turn the phase than the equation."""
        system, steps, frequencies = self.system, 4, np.array(record.frequencies)
        later = system.flow.advanced(self.final, self._time, system.step, steps)
        overlaps = (self.final.conj() * later).reshape(len(later), -1).sum(axis=1)
        angles = np.angle(overlaps * np.exp(-1j * frequencies * steps * system.step))
        error = float(np.abs(angles[frequencies != 0]).max(initial=0) / (steps * system.step))
        return error if math.isfinite(error) else None


class CycleCandidate(Candidate):
    def __init__(self, final: np.ndarray, closed: ClosedOrbit, most_products: int) -> None:
        self.closed, self._most_products = closed, most_products
        self.on_it = criteria.STILL if closed.is_at_rest else criteria.EXACT_RETURN
        super().__init__(closed.orbit.system, final)

    def distance(self, u: np.ndarray) -> float:
        orbit = self.closed.orbit
        size = orbit.size if self.closed.is_at_rest else orbit.excursion
        return float(np.linalg.norm(self.closed.nearest(u)[0])) / size

    def fills_the_window(self, features: Sequence[Features]) -> bool:
        """Chaos is full of long unstable cycles, so the masses must follow this one in phase."""
        times, masses = features[0].times, self.closed.masses
        if self.closed.orbit.period > features[0].all_times[-1]:
            return False
        expected = self.closed.masses_at(self.closed.nearest(self.final)[1] + times - times[-1])
        misses = np.abs([field["mass"] for field in features] - expected)
        allowed = criteria.IN_PHASE * np.ptp(masses, axis=0).max() + criteria.CALM * masses.max()
        return bool(self.closed.is_at_rest or misses.max() <= allowed)

    @functools.cached_property
    def record(self) -> Equilibrium | Cycle:
        distance = float(np.abs(self.closed.nearest(self.final)[0]).max()) / self.closed.peak
        cycle = measure_cycle(self.closed, self._most_products).record(distance)
        return _at_rest(cycle, self.closed) if self.closed.is_at_rest else cycle


def _at_rest(cycle: Cycle, closed: ClosedOrbit) -> Equilibrium:
    """A drive may leave a state as it is, as a parametric one does with 0."""
    orbit = closed.orbit
    moduli = np.abs(orbit.u).reshape(len(orbit.u), -1)
    exponents = np.log(np.reshape(cycle.multipliers, (-1, 2)) @ [1, 1j]) / cycle.period
    # One step turns the phase by less than half a turn, which a whole period need not.
    overlaps = (orbit.u.conj() * orbit.advanced(orbit.u, 0, 1)).reshape(len(orbit.u), -1).sum(1)
    rough, turns = np.angle(overlaps) * orbit.steps, -orbit.system.symmetries.turns(orbit.closing)
    turns += 2 * np.pi * np.round((rough - turns) / (2 * np.pi))
    return Equilibrium(
        growth=cycle.growth,
        eigenvalues=[(z.real, z.imag) for z in exponents.tolist()],
        distance=cycle.distance,
        residual=cycle.residual,
        masses=cycle.greatest_masses,
        flat=(np.ptp(moduli, axis=1) <= criteria.STILL * moduli.max(axis=1)).tolist(),
        frequencies=np.where(abs(turns) > criteria.STILL, turns / cycle.period, 0.0).tolist(),
        speeds=cycle.speeds,
        symmetry_modes=len(orbit.system.symmetry_modes(orbit.u)[0]),
    )


def activity(features: Sequence[Features]) -> np.ndarray:
    """Return how much the masses and the peaks vary in each of the run's last three eighths.

    It is NaN if the run has too few samples to tell.
    """
    length = features[0].all_times.size // 8
    if length < 2:
        return np.full(3, math.nan)
    total = np.zeros(3)
    for name in ("mass", "max_abs"):
        series = np.array([field.whole_run(name) for field in features])
        # What decays is measured against what it was, or it would never be seen to calm down.
        dying = (series[:, -1] < series[:, -3 * length] / 2).all()
        size = series.max() if dying else series[:, -3 * length :].max()
        ranges = np.ptp(series[:, -3 * length :].reshape(len(series), 3, length), axis=2)
        total += ranges.sum(axis=0) / (size or 1)
    return total


def is_calming(features: Sequence[Features], rate: float = 0.0) -> bool:
    """Return whether the samples have stopped varying, or calm down about at this decay rate."""
    early, middle, late = activity(features)
    if late <= criteria.STILL / 1000:
        return True
    expected = math.exp(max(rate * features[0].all_times[-1] / 8, -2))
    allowed = min(expected, criteria.CALMING)
    return bool(late < middle < early and late <= allowed * early and late <= criteria.REACH)
