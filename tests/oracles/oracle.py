"""From a run's final state to what it does, by a long integration with its tangent.

Equilibria and cycles are closed by Newton's method. A torus needs weighted time averages that
converge, as they do fast only on regular motion. Chaos needs a positive exponent in every member of
an ensemble. Whatever fits none of these is unclear.
"""

from dataclasses import dataclass, replace

import numpy as np

from tests.oracles.model import Stepper
from tests.oracles.solutions import (
    Motion,
    align,
    cycle,
    distance,
    equilibrium,
    unrest,
    velocity_across,
)

NEAR = 0.02  # a state this near a solution, relative to max |u|, is at it
PASSING = 0.05  # and one this near is passing it
STAGES = (400, 1200, 3600, 9000, 27000)  # after so many steps the trajectory is looked at
NUDGE = 1e-7  # the tangent is the difference from a state this far away
MEMBERS = 12


@dataclass
class Answer:
    final: Motion | None = None  # where the run is, or goes
    passing: Motion | None = None  # an unstable solution that its final state is near
    settled: bool = False  # whether the run has arrived
    remark: str = ""

    @classmethod
    def from_dict(cls, values):
        motions = {name: Motion(**values[name]) for name in ("final", "passing") if values[name]}
        return cls(**values | motions)


class Tangents:
    """Trajectories, each with one tangent vector that is renormalised as it goes."""

    def __init__(self, stepper, states, t):
        self.stepper = stepper
        self.t = t
        model = stepper.model
        size = (len(states), len(model.unit_vectors))
        kick = model.unpack(np.random.default_rng(0).normal(size=size))
        self.pairs = np.array([states, states + NUDGE * kick / self._norms(kick)])

    @staticmethod
    def _norms(u):
        return np.sqrt((u * u.conj()).real.sum(axis=tuple(range(1, u.ndim)), keepdims=True))

    def advance(self, steps):
        """Gives the logarithm of each tangent's growth."""
        self.pairs = self.stepper.advance(self.pairs, self.t, steps)
        self.t += steps * self.stepper.step
        tangents = self.pairs[1] - self.pairs[0]
        growth = self._norms(tangents) / NUDGE
        self.pairs[1] = self.pairs[0] + tangents / growth
        return np.log(growth.ravel())


class Trajectory:
    """The samples of one long integration. Under a drive, its period is a whole number of them."""

    stride = 4

    def __init__(self, model, u, t):
        self.model = model
        self.start = t
        self.interval = self.stride * model.step
        self.per_drive = int(np.ceil(model.drive / self.interval)) if model.drive else 1
        if model.drive:
            self.interval = model.drive / self.per_drive
        self.stepper = Stepper(model, self.interval / self.stride)
        self._tangents = Tangents(self.stepper, u[None], t)
        self.states = [u]
        self.growth = [0.0]

    def extend(self, steps):
        while len(self.states) * self.stride <= steps or (len(self.states) - 1) % self.per_drive:
            self.growth.append(self.growth[-1] + self._tangents.advance(self.stride)[0])
            self.states.append(self._tangents.pairs[0, 0].copy())
            if self.growth[-1] > 14 and (len(self.states) - 1) % self.per_drive == 0:
                break
        # Neither a shift nor a turn of the phase changes the moduli of the modes.
        modes = self.model.grid.modes(np.array(self.states))
        self.moduli = np.abs(modes).reshape(len(modes), -1)

    @property
    def duration(self):
        return (len(self.states) - 1) * self.interval

    @property
    def amplification(self):
        """The logarithm of the most by which a disturbance grew."""
        growth = np.array(self.growth)
        return (growth - np.minimum.accumulate(growth)).max()

    def returns(self, backwards):
        """Yields (lag, error) for each close return to the first state, or to the last one."""
        model = self.model
        order = slice(None, None, -1 if backwards else 1)
        states, moduli = self.states[order], self.moduli[order]
        gaps = np.linalg.norm(moduli - moduli[0], axis=1)
        if model.drive:
            near = gaps < 0.1 * np.linalg.norm(moduli[0]) + 0.01
            for index in range(self.per_drive, len(states), self.per_drive):
                if near[index]:
                    yield index * self.interval, align(model, states[index], states[0])[2]
            return
        moves = np.linalg.norm(np.diff(moduli, axis=0), axis=1)
        for index in range(2, len(states) - 1):
            least = gaps[index] <= gaps[index - 1] and gaps[index] < gaps[index + 1]
            if not least or gaps[index] > moves[index - 1 : index + 1].max() + 0.05 * gaps.max():
                continue
            u, lag = states[index], (-index if backwards else index) * self.interval
            _, lead, error = align(model, u, states[0], velocity_across(model, u))
            if abs(lead) < self.interval and error < 0.2:
                error = self._return_error(index, lead, backwards)
                yield abs(lag + lead), error

    def _return_error(self, index, lead, backwards):
        """The state between the samples is read from the polynomial through seven of them."""
        model, last = self.model, len(self.states) - 1
        centre = last - index if backwards else index
        first = min(max(centre - 3, 0), last - 6)
        offsets = np.arange(first, first + 7) - centre
        powers = np.vander(offsets, increasing=True).T.astype(float)
        weights = np.linalg.solve(powers, (lead / self.interval) ** np.arange(7))
        u = np.tensordot(weights, self.states[first : first + 7], 1)
        return align(model, u, self.states[-1 if backwards else 0], velocity_across(model, u))[2]

    def averages_converge(self):
        """Whether the weighted Birkhoff averages of the two halves agree, as on a torus."""
        powers = self.moduli**2
        halves = np.array_split(powers, 2)
        means, spreads = [], []
        for half in halves:
            s = (np.arange(len(half)) + 0.5) / len(half)
            weights = np.exp(-1 / (s * (1 - s)))
            means.append(weights @ half / weights.sum())
            spreads.append(np.sqrt(weights @ ((half - means[-1]) ** 2).sum(axis=1) / weights.sum()))
        change = np.linalg.norm(means[0] - means[1]) + abs(spreads[0] - spreads[1])
        return spreads[0] > 1e-3 * np.linalg.norm(means[0]) and change < 5e-4 * spreads[0]


def _cycles(trajectory, backwards, tried):
    """Yields the cycles that Newton's method finds from the close returns, the shortest first."""
    model = trajectory.model
    u = trajectory.states[-1 if backwards else 0]
    t = trajectory.start + (trajectory.duration if backwards else 0)
    best, attempts = np.inf, 0
    for lag, error in trajectory.returns(backwards):
        # Long orbits cost more, and a torus has many near misses.
        allowed = min(0.03, 0.03 * (250 * model.step / lag) ** 2 + 3e-4)
        if lag > STAGES[2] * model.step or attempts == 3:
            return
        record, best = error < best / 2, min(best, error)
        known = any(abs(lag / old - 1) < 0.02 and error > miss / 10 for old, miss in tried)
        if error < allowed and record and not known:
            tried.append((lag, error))
            attempts += 1
            if found := cycle(model, u, t, lag):
                yield found


def _torus(trajectory):
    """The motion, if its tangent does not grow, its averages converge, and it never returns."""
    _, _, third, fourth = map(np.mean, np.array_split(trajectory.growth, 4))
    if abs(fourth - third) > 0.7 or not trajectory.averages_converge():
        return None
    if any(error < 3e-4 for _, error in trajectory.returns(backwards=True)):
        return None
    return Motion("torus", period=0.9 * trajectory.duration)


def _chaos(trajectory):
    """The mean exponent of an ensemble that starts along the trajectory, if all stay chaotic."""
    model = trajectory.model
    rough = trajectory.amplification / trajectory.duration
    picks = np.linspace(0, len(trajectory.states) - 1, MEMBERS).astype(int)
    states = np.array([trajectory.states[i - i % trajectory.per_drive] for i in picks])
    # Each is moved a little towards another, or they would repeat one path.
    states = states + 3e-3 * (np.roll(states, MEMBERS // 2, axis=0) - states)
    ensemble = Tangents(trajectory.stepper, states, trajectory.start)
    blocks = int(np.clip(8 / rough / model.step / 20, 30, 150))
    growth = np.array([ensemble.advance(20) for _ in range(3 * blocks)])
    span = blocks * 20 * trajectory.stepper.step
    _, early, late = growth.reshape(3, blocks, MEMBERS).sum(axis=1) / span
    exponents = (early + late) / 2
    mean, error = exponents.mean(), exponents.std(ddof=1) / np.sqrt(MEMBERS)
    lasts = abs(late.mean() - early.mean()) < 0.4 * mean and exponents.min() > 0.3 * mean
    if lasts and mean * span > 2 and mean > 8 * error and late.min() > 0:
        return Motion("chaos", lyapunov=float(mean), lyapunov_error=float(error))
    return None


def examine(model, u, t=0.0):
    """What the state u, at the time t, does from then on."""
    u = np.asarray(u, complex).reshape(model.shape)
    u = u.real if model.real else u
    if not np.isfinite(u).all():
        return Answer(remark="the run diverged")
    if model.decay is not None:
        rates = (model.decay * (1 + 1e-9), model.decay * (1 - 1e-9))
        zero = Motion("equilibrium", distance(u, 0 * u), zero=True, rates=rates)
        return Answer(zero, settled=zero.distance < NEAR)
    with np.errstate(all="ignore"):
        try:
            return _follow(model, u, t)
        except (np.linalg.LinAlgError, ValueError) as error:
            return Answer(remark=f"the oracle failed: {error}")


def _follow(model, u, t):
    passing = None
    if not model.drive and unrest(model, u) < PASSING and (found := equilibrium(model, u)):
        motion = found.motion
        if motion.unstable and motion.distance < 1e-7:
            return Answer(None, motion, settled=True)
        if motion.unstable and motion.distance < PASSING:
            passing = motion
        elif motion.distance < 1e-4:
            # Pulses that still creep at a visible rate may be called a transient.
            return Answer(motion, settled=unrest(model, found.state) < 1e-7)

    trajectory = Trajectory(model, u, t)
    tried = []
    for steps in STAGES:
        trajectory.extend(steps)
        last = trajectory.states[-1]
        if not np.isfinite(last).all():
            return Answer(remark="the oracle diverged")
        if not model.drive and unrest(model, last) < 0.005:
            found = equilibrium(model, last)
            if found and not found.motion.unstable and _closes_in(trajectory, found):
                return _arrival(trajectory, found, passing)
        for backwards in (False, True) if steps <= STAGES[1] else (True,):
            for found in _cycles(trajectory, backwards, tried):
                motion = found.motion
                reach = (NEAR if backwards else 1e-3) if motion.stable else 1e-4
                if not motion.unstable and motion.distance < reach:
                    if backwards:
                        return _arrival(trajectory, found, passing)
                    return Answer(motion, passing, settled=True)
                nearer = motion.distance < (passing.distance if passing else PASSING)
                if motion.unstable and nearer and not backwards:
                    passing = motion
        if passing and passing.distance < 1e-4:
            if distance(np.abs(model.grid.modes(last)), np.abs(model.grid.modes(u))) < 1e-3:
                return Answer(None, passing, settled=True)
            if passing.kind == "cycle" and passing.rates[1] * trajectory.duration < 3:
                return Answer(None, passing, settled=True)
        late = steps >= STAGES[3]
        if trajectory.growth[-1] > 14 or (late and trajectory.amplification > 9):
            break
        if late and (torus := _torus(trajectory)):
            return Answer(torus, passing, settled=True)
        if late and u.size > 100:
            break

    resting = passing is not None and passing.distance < 1e-4
    if trajectory.amplification > 9:
        chaos = _chaos(trajectory)
        remark = "" if chaos else "irregular, but not surely for ever"
        # A run that has barely left an unstable solution does not show its chaos yet.
        return Answer(chaos, passing, (bool(chaos) and passing is None) or resting, remark)
    return Answer(None, passing, resting, "neither regular nor chaotic in the time allowed")


def _closes_in(trajectory, found):
    """Whether the trajectory's end is on the equilibrium, or is near it and getting nearer."""
    if found.motion.distance < 1e-4:
        return True
    target = np.abs(trajectory.model.grid.modes(found.state)).ravel()
    gaps = np.linalg.norm(trajectory.moduli - target, axis=1)
    peaks = [part.max() for part in np.array_split(gaps[len(gaps) // 2 :], 2)]
    return found.motion.distance < NEAR and found.motion.stable and peaks[1] < 0.9 * peaks[0]


def _arrival(trajectory, found, passing):
    """The answer where the trajectory ends on a solution: was the run already there?"""
    model, u = trajectory.model, trajectory.states[0]
    if found.motion.kind == "cycle" and not model.drive:
        samples = int(found.motion.period / trajectory.interval) + 1
        gaps = []
        for count in range(samples):
            point = trajectory.stepper.advance(found.state, 0, trajectory.stride if count else 0)
            found = replace(found, state=point)
            _, lead, gap = align(model, point, u, velocity_across(model, point))
            gaps.append(gap if abs(lead) < trajectory.interval else np.inf)
        gap = min(*gaps, 9.0)
    else:
        gap = align(model, u, found.state)[2]
    motion = replace(found.motion, distance=float(gap))
    resting = passing is not None and passing.distance < 1e-4
    if gap > NEAR and trajectory.amplification > 6:
        return Answer(None, passing, resting, "it settles, but after a sensitive transient")
    return Answer(motion, passing, settled=bool(gap < 1e-3 or resting))
