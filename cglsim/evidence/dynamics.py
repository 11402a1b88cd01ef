"""What a run's final state is doing: each question is asked only if those before leave it open."""

from __future__ import annotations

import math
from dataclasses import asdict

import numpy as np

from cglsim.methods import METHODS
from cglsim.spec.errors import SpecError
from cglsim.spec.observable_names import of_field
from cglsim.spec.run import RunSpec
from cglsim.stability.motion import Follower
from cglsim.stability.newton import Solution, nearest_wave, newton
from cglsim.stability.shapes import Shapes
from cglsim.stability.spectrum import spectrum_of
from cglsim.store.checks import Checks, Probe
from cglsim.store.evidence import Evidence, MotionEvidence, SteadyEvidence, is_positive
from cglsim.store.format import RunData
from cglsim.system.flow import Flow
from cglsim.system.operator import Operator
from cglsim.system.symmetries import symmetries_of

_REACH = 0.3  # a steady state further away than this says nothing about the run
_GONE = 1e-3  # a field this far below its greatest value is tried as 0
_ON_THE_WAVE, _NEARLY_BACK = 3e-3, 0.2
_TIME_TO_GROW = 5  # in growth times; with less, a run near a wave has reached nothing else
_LARGE = 2**14  # points
_STILL, _RESTLESS = 1e-4, 1.0  # changes of shape, over the length of the run
_KEPT_EIGENVALUES = 96
# Work in points times steps, which a run of any length is granted.
_FOR_FOLLOWING, _FOR_A_STEADY_STATE = 2**22, 2**30


class Examination:
    def __init__(self, spec: RunSpec, run: RunData, threads: int, in_passing: bool) -> None:
        self._run, self._end, self._in_passing = run, float(run["time"][-1]), in_passing
        self._series, self._final = run.observables(), run.final_state().astype(complex)
        self._probes = Checks.from_json(run.attrs["checks"]).probes if "checks" in run.attrs else []
        self._tau = _step_length(spec, run, self._probes)
        self._steps = max(min(round(self._end / self._tau), 8 * run.attrs["steps"]), 1)
        self._work = spec.points * spec.equation.fields
        # Equal steps, and an end that is out of the way.
        onward = {"end": self._tau * 10**12, "steps": 10**12, "tolerance": None, "max_step": None}
        self._operator = Operator(
            spec.model_copy(update={"time": spec.time.model_copy(update=onward)}), threads
        )
        self._symmetries = symmetries_of(self._operator)

    def add_to(self, evidence: Evidence, exponents: int) -> None:
        """`exponents` is how many were asked for, or 0."""
        try:
            self._ask(evidence, exponents)
        except SpecError:
            if self._operator.autonomous:
                raise  # otherwise it is a forcing that has no value after the end

    def _ask(self, evidence: Evidence, exponents: int) -> None:
        steady = evidence.steady = self._wave()
        settled = steady is not None and (
            steady.distance < _ON_THE_WAVE or steady.growth_rate * self._end < _TIME_TO_GROW
        )
        if settled and not exponents:
            return
        shapes = Shapes(self._symmetries.shifts, self._final.shape[1:])
        follower = Follower(Flow(self._operator.system), shapes, self._final, self._end)
        unrest, turning = follower.pace(self._tau)
        evidence.unrest = min(unrest, 1e30)
        rate = self._operator.spec.equation.rate_at(np.abs(self._final).max())
        change = unrest * max(self._end, 20 / rate if rate else 0)
        tried = not settled and change < _RESTLESS
        if tried and (steady := self._solve(self._alive())):
            evidence.steady, settled = steady, steady.growth_rate < -steady.growth_error
        if (settled or change < _STILL or self._plainly_drifting()) and not exponents:
            return

        most = max(self._steps // 2, min(_FOR_FOLLOWING // self._work, 4 * self._steps))
        most = self._steps // 3 if self._in_passing else most
        for stretch in dict.fromkeys((1 if exponents else self._stretch(turning), 1)):
            fewest = self._steps // (10 * stretch)
            motion = follower.follow(stretch * self._tau, turning, fewest, most, max(exponents, 1))
            miss = min((each.miss for each in motion.returns), default=math.inf)
            # A period is measured with the run's own steps.
            if miss > _NEARLY_BACK and not motion.diverged:
                break
        evidence.motion = MotionEvidence(**asdict(motion))
        chaotic = motion.exponents and is_positive(
            motion.exponents[0], motion.errors[0], motion.averaged_over
        )
        # A swing may be dying away too slowly to tell.
        if (
            not (tried or settled or chaotic)
            and miss > 1e-5
            and (miss < _NEARLY_BACK or self._calming())
        ):
            evidence.steady = self._solve(self._alive()) or evidence.steady

    def _stretch(self, turning: float) -> int:
        """Slow chaos takes long to show, but longer steps will do for an exponent."""
        spec = self._operator.spec
        method, diffusion = METHODS[str(spec.time.method)], spec.equation.diffusion()
        if method.explicit or not (self._probes and self._operator.autonomous):
            return 1
        last = self._probes[-1]
        for stretch in (4, 2):
            tau = stretch * self._tau
            accurate = last.error / last.span * stretch**method.order < 0.02 * turning < 0.002 / tau
            # Diffusion must damp the short waves that would resonate with such a step.
            damped = np.pi * diffusion.real > 2 * tau * np.abs(diffusion.imag * last.shear)
            if accurate and damped.all():
                return stretch
        return 1

    def _plainly_drifting(self) -> bool:
        """On a large grid it is not worth following a run whose mass has long gone one way."""
        mass = self._series["mass"][self._series["mass"].size // 2 :]
        one_way = mass.size > 2 and abs(np.sign(np.diff(mass)).sum()) == mass.size - 1
        return bool(self._work > _LARGE and one_way and np.ptp(mass) > 1e-3 * mass.max())

    def _wave(self) -> SteadyEvidence | None:
        """A plane wave, a uniform state or 0, if the run ended near one. They cost little."""
        alive = self._alive()
        wave = nearest_wave(self._symmetries, alive)
        return self._solve(wave) if self._distance(wave) < _REACH / 3 else None

    def _solve(self, guess: np.ndarray) -> SteadyEvidence | None:
        if not self._operator.autonomous:
            return None
        effort = max(self._steps, _FOR_A_STEADY_STATE // self._work)
        solution = newton(self._operator, self._symmetries, guess, min(effort // 4, 3000), _REACH)
        if not solution.converged:
            return None
        return described(solution, self._distance(solution.frame.u), min(effort, 10**5))

    def _greatest(self) -> np.ndarray:
        names = (of_field("max_abs", field) for field in self._run.attrs["fields"])
        return np.array([self._series[name].max() for name in names])

    def _alive(self) -> np.ndarray:
        """The final state, without the fields that have died away."""
        peaks = np.abs(self._final).reshape(len(self._final), -1).max(axis=1)
        alive = peaks > _GONE * self._greatest()
        if not alive.all() and np.any(self._operator(np.zeros_like(self._final), self._end)):
            return self._final  # a forcing keeps them from 0
        return np.asarray(self._final * alive.reshape(-1, *[1] * (self._final.ndim - 1)))

    def _distance(self, u: np.ndarray) -> float:
        scale = np.abs(self._final).max() if u.any() else self._greatest().max()
        return float(np.abs(u - self._final).max() / (scale or 1))

    def _calming(self) -> bool:
        """Whether the swings of the mass shrink through the second half of the run."""
        mass = self._series["mass"]
        if mass.size < 16:
            return False
        swings = [np.ptp(part) for part in np.array_split(mass[mass.size // 2 :], 4)]
        return bool((np.diff(swings) < 0).all())


def described(solution: Solution, distance: float, most_steps: int) -> SteadyEvidence:
    frame = solution.frame
    spectrum, modulus = spectrum_of(frame, most_steps), np.abs(frame.u)
    rows = modulus.reshape(len(modulus), -1)
    return SteadyEvidence(
        distance=distance,
        residual=frame.misfit,
        masses=frame.operator.spec.masses(frame.u).tolist(),
        flat=(np.ptp(rows, axis=1) <= 1e-8 * rows.max(axis=1)).tolist(),
        frequencies=frame.real_frequencies().tolist(),
        speeds=frame.real_speeds().tolist(),
        eigenvalues=[[z.real, z.imag] for z in spectrum.eigenvalues[:_KEPT_EIGENVALUES].tolist()],
        growth_error=spectrum.error,
        neutral_modes=len(frame.neutral),
    )


def _step_length(spec: RunSpec, run: RunData, probes: list[Probe]) -> float:
    if spec.time.steps:
        return spec.time.step_length()
    mean = float(run["time"][-1]) / max(run.attrs["steps"], 1)
    # Without its control and its extrapolation, a method needs shorter steps.
    return 2.0 ** math.floor(math.log2(min([mean, *(p.step for p in probes[-2:])]) / 2))
