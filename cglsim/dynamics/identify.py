"""What a run's final state is doing. A guess may propose, and only a check may decide.

| Claim | Check |
|---|---|
| Equilibrium | Newton's method converges from the run's state, and the run tends to what it found |
| Cycle | The same, for an orbit and for no shorter one |
| Chaos | An exponent that lasts through a kick, on a stationary motion like that in the window |
| Torus | No growth, smooth averages that converge, and no return that closes |

The run is followed beyond its end in stretches, each as long as all before it, until one of these
holds or the budget is spent.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from cglsim.dynamics import budgets, criteria
from cglsim.dynamics.attractors import Attractor, Chaos, Torus, Unknown, Why
from cglsim.dynamics.budgets import Budget
from cglsim.dynamics.candidates import (
    Candidate,
    CycleCandidate,
    EquilibriumCandidate,
    activity,
    is_calming,
)
from cglsim.dynamics.diagnosis.features import Features
from cglsim.dynamics.equilibria.blocks import nearest_wave
from cglsim.dynamics.equilibria.finding import find_equilibrium, relative_residual
from cglsim.dynamics.orbits import averages
from cglsim.dynamics.orbits.history import History
from cglsim.dynamics.orbits.recurrence import Return
from cglsim.dynamics.orbits.search import CycleSearch
from cglsim.dynamics.orbits.system import DynamicalSystem
from cglsim.dynamics.properties import Properties


def identify(
    system: DynamicalSystem,
    final: np.ndarray,
    properties: Properties,
    features: Sequence[Features],
    budget: Budget,
) -> Attractor:
    """Identify the attractor of a run without noise, from its final state and its samples."""
    return _Identification(system, final, properties, features, budget).result()


def identify_under_noise(features: Sequence[Features]) -> Attractor:
    """Under noise nothing rests or repeats. Only an exponent from within the run can show chaos."""
    first = features[0]
    if "lyapunov" in first and not any(field.transient for field in features):
        durations = np.diff(first.times)
        growths = (first["lyapunov"][1:] * durations)[:, None]
        least = criteria.CHAOS_SUSPECTED + criteria.CHAOS_PROVED
        if averages.exponent_lasts(durations, growths, least):
            return Chaos(averages.exponents_from(durations, growths))
    return Unknown(Why.NOISE)


class _Identification:
    def __init__(
        self,
        system: DynamicalSystem,
        final: np.ndarray,
        properties: Properties,
        features: Sequence[Features],
        budget: Budget,
    ) -> None:
        self._system, self._final, self._budget = system, final, budget
        self._properties, self._features = properties, features
        self._end = float(features[0].all_times[-1])
        everyone = range(len(features))
        self._alive = [k for k in everyone if not features[k].decayed] or list(everyone)
        self._candidates: list[Candidate] = []
        self._cycles = CycleSearch(system, budget.shooting_steps)
        self._has_tried_newton = False
        # That of the last state that was considered as a start for Newton's method.
        self._last_residual = self._residual(final) if system.autonomous else math.nan

    def result(self) -> Attractor:
        if found := self._ended_at_rest():
            return found
        history = History(self._system, self._final, self._end)
        while duration := self._next_stretch(history):
            before = history.u
            if not history.extend(duration, self._needs_economy(history, duration)):
                return self._undecided(Why.TRANSIENT, "it diverges after the end")
            if found := self._rests_or_repeats(history, before) or self._wanders(history):
                return found
        return self._last_word(history)

    # At the run's end

    def _ended_at_rest(self) -> Attractor | None:
        """Decide without a further step, if the samples show the run's way to an equilibrium."""
        features = self._features
        early, middle, late = activity(features)
        quiet = self._last_residual * self._end <= criteria.REACH or is_calming(features)
        if not (self._system.autonomous and (quiet or late < middle < early or self._is_flat)):
            return None
        candidate = self._equilibrium_from(self._final)
        if candidate is None:
            return None
        distance = candidate.distances[0]
        if candidate.is_reached() and not late > criteria.REACH:
            return candidate.record
        if self._properties.conservative:
            # Nothing would bring the run any closer, so it must all but sit on it.
            return candidate.record if distance <= criteria.NEAR / 10 else None
        # The phase of a wave evens out only by diffusion, long after its modulus has.
        wave = self._is_flat and distance <= criteria.REACH and all(candidate.record.flat)
        if distance > criteria.NEAR and not wave:
            return None
        rate = candidate.record.growth.value
        if not candidate.is_unstable:
            bound = is_calming(features, min(rate, 0)) or candidate.is_in_linear_regime()
            return candidate.record if bound else None
        resting = is_calming(features) and early <= criteria.NEAR
        leaving = rate * self._end < criteria.TIME_TO_SATURATE
        return candidate.record if resting or leaving else None

    def _equilibrium_from(self, u: np.ndarray) -> EquilibriumCandidate | None:
        """Start Newton's method from u, and keep what it finds if that is new."""
        system, self._has_tried_newton = self._system, True
        found = find_equilibrium(system.operator, system.symmetries, u, scale=system.scale)
        if found is None and self._is_flat:
            # A slow modulation of the phase is nonlinear long after the modulus has evened out.
            wave = nearest_wave(system.symmetries, u)
            found = find_equilibrium(system.operator, system.symmetries, wave, scale=system.scale)
        known = [each for each in self._candidates if isinstance(each, EquilibriumCandidate)]
        if found is None or any(each.distance(found.state) <= criteria.STILL for each in known):
            return None
        candidate = EquilibriumCandidate(system, self._final, self._end, found)
        self._candidates.append(candidate)
        return candidate

    def _residual(self, u: np.ndarray) -> float:
        """Return how fast u changes, beyond turning and travelling, over the run's greatest |u|."""
        system = self._system
        rate = relative_residual(system.operator, system.symmetries, u)
        return float(rate * np.abs(u).max() / system.scale)

    @property
    def _is_flat(self) -> bool:
        return all(self._features[k].flat for k in self._alive)

    # Beyond it

    def _next_stretch(self, history: History) -> float:
        """Return how long to follow next, or 0 to stop."""
        system, budget, done = self._system, self._budget, history.duration
        if not done:
            return budgets.FIRST_STEPS * system.step
        hopeful = any(each.is_closing_in for each in self._candidates)
        if done >= self._end / 2 and not hopeful and history.goes_one_way():
            return 0.0
        affordable = (budget.work - history.run.work) / history.run.work_per_time()
        duration = min(done / 2 if history.was_kicked else done, budget.time - done, affordable)
        return duration if duration > done / 8 else 0.0

    def _needs_economy(self, history: History, duration: float) -> bool:
        """Only a long search that the run's own flow could not afford is made on a cheaper one."""
        if history.duration < self._budget.least_time / 2:
            return False
        if any(each.is_closing_in and not each.is_unstable for each in self._near()):
            return False
        if history.run.system is not self._system:
            return True
        work = history.run.work + 4 * duration * history.run.work_per_time()
        return work > self._budget.work / 4

    def _near(self) -> list[Candidate]:
        return [each for each in self._candidates if each.distances[-1] <= criteria.NEAR]

    def _rests_or_repeats(self, history: History, before: np.ndarray) -> Attractor | None:
        u = history.u
        still = self._system.autonomous and history.is_still(before)
        residual = self._residual(u) if self._system.autonomous else math.nan
        if residual <= self._last_residual / 10 or (still and not self._has_tried_newton):
            self._last_residual = residual
            self._equilibrium_from(u)
        for candidate in self._with_new_cycles(history):
            at_it = candidate.attracts(u) or (still and isinstance(candidate, EquilibriumCandidate))
            if at_it and (found := self._reached(candidate, history)):
                return found
        if still and not self._candidates:
            return self._undecided(Why.NO_CONVERGENCE, "it hardly moves", history)
        return None

    def _with_new_cycles(self, history: History, thorough: bool = False) -> Iterator[Candidate]:
        if not thorough:
            yield from list(self._candidates)
        u, returns = history.u, history.close_returns()
        if history.seems_chaotic():
            returns = [each for each in returns if each.miss <= criteria.EXACT_RETURN]
        if drive := self._system.drive_period:
            # The drive's own period needs no proposal, and a state at rest would make none.
            returns.append(
                Return(drive, budgets.PROMISING_RETURN / (2 + history.duration / drive), 1)
            )
            if all(field.decayed for field in self._features) and not self._properties.has_source:
                u = 0 * u
        for closed in self._cycles.orbits(u, history.run.time, returns, thorough):
            periods = (
                c.closed.orbit.period for c in self._candidates if isinstance(c, CycleCandidate)
            )
            if not any(math.isclose(closed.orbit.period, each, rel_tol=1e-6) for each in periods):
                products = self._budget.floquet_products(closed.orbit.steps)
                self._candidates.append(CycleCandidate(self._final, closed, products))
                yield self._candidates[-1]

    def _reached(self, candidate: Candidate, history: History) -> Attractor | None:
        """The followed run has come to it. It is the run's if the run was already on its way."""
        at_the_end = candidate.distances[0]
        sensitive = history.steepest_rise() > criteria.SENSITIVE and at_the_end > criteria.NEAR
        on_its_way = at_the_end <= criteria.REACH and not (sensitive or history.was_kicked)
        if candidate.is_unstable:
            stays = on_its_way and candidate.fills_the_window(self._features)
            return candidate.record if stays else None
        if on_its_way:
            return candidate.record
        what = "repeats" if isinstance(candidate, CycleCandidate) else "comes to rest"
        detail = f"it {what} only after the end, by about t = {history.run.time:.3g}"
        return self._undecided(Why.TRANSIENT, detail)

    def _wanders(self, history: History) -> Attractor | None:
        """Decide on chaos or a torus, once it has been followed for long enough."""
        budget = self._budget
        may_kick = not history.was_kicked and history.duration >= budget.least_time / 4
        if may_kick and history.seems_chaotic():
            history.kick()
            return None
        if history.duration < budget.least_time:
            return None
        if history.is_regular():
            return self._torus(history)
        chaos = self._chaos(history)
        if chaos is None:
            return None
        precise = chaos.exponents.errors[0] <= budgets.PRECISION * chaos.exponents.values[0]
        same_defects = chaos.has_defects == self._had_defects()
        return chaos if precise and same_defects else None

    def _had_defects(self) -> bool:
        return any(self._features[k].has_defects for k in self._alive)

    def _chaos(self, history: History) -> Chaos | None:
        if not (history.is_chaotic() and self._is_the_windows_motion(history)):
            return None
        exponents = history.exponents()
        assert exponents is not None
        return Chaos(exponents, history.has_defects(self._alive))

    def _torus(self, history: History) -> Attractor | None:
        """A cycle that the run is slow to reach is just as regular, so one is sought once more."""
        for candidate in self._with_new_cycles(history, thorough=True):
            if candidate.attracts(history.u) and (found := self._reached(candidate, history)):
                return found
        rivals = (each for each in self._candidates if each.distances[-1] <= criteria.REACH)
        attracting = not self._properties.conservative and any(not c.is_unstable for c in rivals)
        if attracting or self._cycles.unclosed or not self._is_the_windows_motion(history):
            return None
        return Torus(history.regular_exponent()) if history.close_returns() else None

    def _is_the_windows_motion(self, history: History) -> bool:
        if any(self._features[k].coarsening for k in self._alive):
            return False
        return history.is_stationary(self._alive) and history.is_like(self._features, self._alive)

    def _last_word(self, history: History) -> Attractor:
        """The budget is spent. Chaos needs no precise exponent; anything else stays unknown."""
        if chaos := self._chaos(history):
            return chaos
        if self._cycles.unclosed:
            detail = f"it all but repeats after {self._cycles.unclosed:.5g}"
            return self._undecided(Why.NO_CONVERGENCE, detail, history)
        stable = [each for each in self._near() if not each.is_unstable]
        for candidate in stable:
            if candidate.was_approached and not history.was_kicked:
                return candidate.record
        if stable:
            detail = "it is near a stable state, but was not seen to approach it"
            return self._undecided(Why.TRANSIENT, detail, history)
        if self._had_defects() and not history.has_defects(self._alive):
            return self._undecided(Why.TRANSIENT, "its defects die out", history)
        if not history.is_stationary(self._alive):
            return self._undecided(Why.TRANSIENT, "it still drifts after the end", history)
        if not self._is_the_windows_motion(history):
            return self._undecided(Why.TRANSIENT, "it behaves differently after the end", history)
        return self._undecided(Why.BUDGET, "", history)

    def _undecided(self, why: Why, detail: str = "", history: History | None = None) -> Attractor:
        """A run that ended beside an unstable state, and shows nothing else, is leaving that."""
        quiet = not activity(self._features).max() > criteria.REACH
        if quiet and self._system.autonomous and not self._has_tried_newton:
            self._equilibrium_from(self._final)
        for candidate in self._candidates:
            beside = candidate.distances[0] <= criteria.NEAR
            if beside and candidate.fills_the_window(self._features) and candidate.is_unstable:
                return candidate.record
        return Unknown(why, detail, history.exponents() if history else None)
