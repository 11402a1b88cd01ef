"""Tries the periods that close returns propose, until Newton's method closes an orbit."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from cglsim.dynamics import budgets, criteria
from cglsim.dynamics.orbits.cycles import ClosedOrbit, pass_from, with_least_period
from cglsim.dynamics.orbits.recurrence import Return
from cglsim.dynamics.orbits.shooting import Allowance, Orbit, close
from cglsim.dynamics.orbits.system import DynamicalSystem

_SAME_LAG = 0.01
_PASSES_OF_A_LOOK = 3  # to measure a return error, a drift and an excursion


class CycleSearch:
    def __init__(self, system: DynamicalSystem, most_steps: float) -> None:
        self._system, self.allowance = system, Allowance(most_steps)
        self._tried: list[Return] = []
        # A lag after which the state returns all but exactly, and whose orbit would not close.
        self.unclosed: float | None = None

    def orbits(
        self, u: np.ndarray, time: float, returns: Sequence[Return], thorough: bool = False
    ) -> Iterator[ClosedOrbit]:
        """Yield the orbits that close from u. To be `thorough` is to try a poor return too."""
        returns = self._possible(returns)
        shortest = min(returns, default=None)
        for each in returns:
            improving = each.miss < min(each.earlier_miss / 2, budgets.PROMISING_RETURN)
            hopeful = improving or (thorough and each is shortest)
            if not (hopeful or each.miss <= criteria.NEARLY_BACK) or self._was_tried(each):
                continue
            guess = pass_from(self._system, u, time, each.lag)
            if self.allowance.steps < budgets.PASSES_OF_A_HOPE / 4 * guess.steps:
                if each.miss <= criteria.EXACT_RETURN:
                    self.unclosed = each.lag
                continue
            self.allowance.steps -= _PASSES_OF_A_LOOK * guess.steps
            error = guess.return_error / self._yardstick(guess)
            # A small error in a long lag is a large one in the state, which Newton's method mends.
            exact = max(each.miss / 3, error / 30) <= criteria.EXACT_RETURN
            exact = exact or error <= criteria.EXACT_RETURN
            if not (exact or hopeful) and error <= criteria.REACH:
                continue  # it may be worth trying later
            self._tried.append(each)
            if error <= criteria.REACH and (closed := self._closed(guess, exact)):
                yield closed
            elif error <= criteria.EXACT_RETURN / 10:
                self.unclosed = each.lag

    def _possible(self, returns: Sequence[Return]) -> list[Return]:
        """Under a drive, a period is a multiple of the drive's."""
        system = self._system
        if system.autonomous:
            return list(returns)
        if not (drive := system.drive_period):
            return []
        laps = (max(round(each.lag / drive), 1) for each in returns)
        return [
            each._replace(lag=count * drive)
            for each, count in zip(returns, laps, strict=True)
            if abs(each.lag / drive - count) < budgets.PROMISING_RETURN
        ]

    def _was_tried(self, each: Return) -> bool:
        """A lag is tried again only once its return has become much closer."""
        return any(
            math.isclose(each.lag, old.lag, rel_tol=_SAME_LAG)
            and max(each.miss, criteria.EXACT_RETURN / 10) >= old.miss / 10
            for old in self._tried
        )

    def _yardstick(self, guess: Orbit) -> float:
        """Under a drive the orbit may be at rest, so its excursion is no measure of a return."""
        least = 0.0 if self._system.autonomous else criteria.NEAR * guess.size
        return max(guess.excursion, least, criteria.STILL * guess.size)

    def _closed(self, guess: Orbit, exact: bool) -> ClosedOrbit | None:
        passes = budgets.PASSES_OF_AN_EXACT_RETURN if exact else budgets.PASSES_OF_A_HOPE
        granted = min(self.allowance.steps, passes * guess.steps)
        allowance = Allowance(granted)
        solution = close(guess, allowance, criteria.REACH * self._yardstick(guess))
        self.allowance.steps -= granted - allowance.steps
        if not solution.converged or has_collapsed(solution.at):
            return None
        return with_least_period(solution.at)


def has_collapsed(orbit: Orbit) -> bool:
    """Return whether it is an equilibrium, which closes after any time."""
    return orbit.system.autonomous and not orbit.excursion > 100 * criteria.STILL * orbit.size
