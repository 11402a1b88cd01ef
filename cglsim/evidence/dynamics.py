"""What a run's final state is doing: each question is asked only if those before leave it open."""

from __future__ import annotations

import math

import numpy as np

from cglsim.dynamics.symmetries import symmetries_of
from cglsim.evidence.coarsening import coarsest, is_resolved
from cglsim.methods import METHODS
from cglsim.space.regrid import regrid
from cglsim.spec.errors import SpecError
from cglsim.spec.observable_names import of_field
from cglsim.spec.run import RunSpec
from cglsim.stability.grid_error import checked_spectrum
from cglsim.stability.motion import Follower
from cglsim.stability.newton import Solution, nearest_wave, newton
from cglsim.stability.shapes import Shapes
from cglsim.store.checks import Checks, Probe
from cglsim.store.evidence import Evidence, MotionEvidence, SteadyEvidence
from cglsim.store.format import RunData
from cglsim.system.discrete import DiscreteSystem
from cglsim.system.flow import Flow
from cglsim.system.operator import Operator

_REACH = 0.3  # a steady state further away than this says nothing about the run
_GONE = 1e-3  # a field this far below its greatest value is tried as 0
_ON_THE_WAVE, _NEARLY_BACK = 3e-3, 0.2
_TIME_TO_GROW = 5  # in growth times; with less, a run near a wave has reached nothing else
_LARGE = 2**14  # points
_STILL, _RESTLESS = 1e-4, 1.0  # changes of shape, over the length of the run
_KEPT_EIGENVALUES = 96
# Work in points times steps, which a run of any length is granted.
_FOR_FOLLOWING, _FOR_A_STEADY_STATE = 2**22, 2**27


class Examination:
    def __init__(self, spec: RunSpec, run: RunData, threads: int, following: float | None) -> None:
        self._run, self._end, self._following = run, float(run["time"][-1]), following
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
        self._flow, self._equal_steps = Flow(self._operator.system), bool(spec.time.steps)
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
        follower = Follower(self._flow, shapes, self._final, self._end)
        unrest, turning = follower.pace(self._tau)
        evidence.unrest = min(unrest, 1e30)
        rate = self._operator.spec.equation.rate_at(
            np.abs(self._final).max(), self._operator.spec.parameters
        )
        change = unrest * max(self._end, 20 / rate if rate else 0)
        tried = not settled and change < _RESTLESS
        if tried and (steady := self._solve(self._alive())):
            evidence.steady, settled = steady, steady.growth_rate < -steady.growth_error
        # With a term in t there is no spectrum, and only a twin can show an instability.
        settled |= change < _STILL and self._operator.autonomous
        if (settled or self._following == 0 or self._plainly_drifting()) and not exponents:
            return

        most = max(self._steps // 2, min(_FOR_FOLLOWING // self._work, 4 * self._steps))
        most = int(self._steps * self._following) if self._following else most
        motion = evidence.motion = self._follow(follower, turning, most, exponents)
        miss = min((miss for _, miss in motion.returns), default=math.inf)
        # A swing may be dying away too slowly to tell.
        fading = miss > 1e-5 and (miss < _NEARLY_BACK or self._calming())
        if fading and not (tried or settled or motion.is_chaotic()):
            evidence.steady = self._solve(self._alive()) or evidence.steady

    def _follow(
        self, follower: Follower, turning: float, most: int, exponents: int
    ) -> MotionEvidence:
        # Without losses, one passage by a saddle parts twins as chaos would, and then undoes it.
        fewest = most if self._operator.spec.is_conservative() else self._steps // 10
        stretch = 1 if exponents else self._stretch(turning)
        motion = self._follow_roughly(stretch, turning, fewest, most) if stretch > 1 else None
        # A period is measured with the run's own steps and points.
        if not motion or motion.diverged or any(m <= _NEARLY_BACK for _, m in motion.returns):
            motion = follower.follow(self._tau, turning, fewest, most, max(exponents, 1))
        if motion.is_chaotic() and not (exponents or self._damps(self._tau)):
            # The chaos may be that of short waves which resonate with the step.
            motion = follower.follow(self._tau / 2.3, turning, 2 * fewest, 2 * most)
        if not self._operator.autonomous:
            motion.returns = [each for each in motion.returns if self._repeats_after(each[0])]
        return motion

    def _follow_roughly(
        self, stretch: int, turning: float, fewest: int, most: int
    ) -> MotionEvidence:
        """With longer steps; and on fewer points, if the state is smooth and stays so."""
        own, shifts, flow = self._operator.spec, self._symmetries.shifts, self._flow
        course = (stretch * self._tau, turning, fewest // stretch, most)
        if (spec := coarsest(own, self._final, shifts)).shape != own.shape:
            u = regrid(self._final, own.axes(), spec.axes())
            system = DiscreteSystem(spec, self._operator.system.machine.threads)
            follower = Follower(Flow(system), Shapes(shifts, spec.shape), u, self._end)
            motion = follower.follow(*course)
            if not motion.diverged and is_resolved(follower.reached, shifts):
                return motion
        return Follower(flow, Shapes(shifts, own.shape), self._final, self._end).follow(*course)

    def _repeats_after(self, period: float) -> bool:
        """Of the equation. Between two kicks a state comes back at times that are no period."""
        times, u = self._end + np.linspace(0, period, 97), self._final
        first, second = (
            np.array([self._size(u, t + delay) for t in times]) for delay in (0, period)
        )
        return bool(np.abs(first - second).max() <= 0.01 * np.ptp(first) + 1e-9 * first.max())

    def _size(self, u: np.ndarray, time: float) -> float:
        return float(np.linalg.norm(self._operator(u, time)))

    def _damps(self, tau: float) -> bool:
        """Whether diffusion removes the short waves that would resonate with such a step."""
        diffusion = self._operator.spec.equation.diffusion()
        shear = self._probes[-1].shear if self._probes else math.inf
        return bool((np.pi * diffusion.real > 2 * tau * np.abs(diffusion.imag * shear)).all())

    def _stretch(self, turning: float) -> int:
        """Slow chaos takes long to show, but longer steps will do for an exponent."""
        method = METHODS[str(self._operator.spec.time.method)]
        if method.explicit or not (self._probes and self._operator.autonomous):
            return 1
        last = self._probes[-1]
        for stretch in (4, 2):
            tau = stretch * self._tau
            accurate = last.error / last.span * stretch**method.order < 0.02 * turning < 0.002 / tau
            if accurate and self._damps(tau):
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
        solution = newton(self._operator, self._symmetries, guess, min(2 * effort, 3000), _REACH)
        if not solution.converged:
            return None
        steady = described(solution, self._distance(solution.frame.u), min(effort, 10**5))
        if self._equal_steps and not any(steady.speeds):
            steady.frequency_error = self._frequency_error(solution.frame.frequencies)
        return steady

    def _frequency_error(self, frequencies: np.ndarray) -> float | None:
        """How much faster the run's steps turn the phase than the equation does."""
        state, steps = self._flow.layout.pack(self._final), 4
        if self._flow.take(state, self._end, self._tau, steps):
            return None
        overlaps = (self._final.conj() * self._flow.layout.unpack(state)).reshape(
            len(frequencies), -1
        )
        errors = np.angle(overlaps.sum(axis=1) * np.exp(-1j * frequencies * steps * self._tau))
        return float(np.abs(errors[frequencies != 0]).max(initial=0) / (steps * self._tau))

    def _greatest(self) -> np.ndarray:
        names = (of_field("max_abs", field) for field in self._run.attrs["fields"])
        return np.array([self._series[name].max() for name in names])

    def _alive(self) -> np.ndarray:
        """The final state, without the fields that have died away."""
        peaks = np.abs(self._final).reshape(len(self._final), -1).max(axis=1)
        series = (self._series[of_field("max_abs", name)] for name in self._run.attrs["fields"])
        earlier = np.array([each[3 * each.size // 4 - 1] for each in series])
        alive = (peaks > _GONE * self._greatest()) | (peaks > np.maximum(0.98 * earlier, 1e-30))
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
    spectrum, modulus = checked_spectrum(frame, most_steps), np.abs(frame.u)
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
