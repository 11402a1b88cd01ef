"""Equilibria and cycles, up to symmetry, by Newton's method with the whole Jacobian."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from tests.oracles.model import Stepper

WEAK = 1e-4  # a symmetry that moves a state by less than this leaves it as it is


@dataclass
class Motion:
    """A motion that was found. A number that does not apply, or is not known, is None."""

    kind: str  # equilibrium, cycle, torus or chaos
    distance: float = 0.0  # of the run's final state from it, relative to max |u|
    zero: bool = False  # u = 0
    rates: tuple | None = None  # an interval that holds the growth rate
    period: float | None = None  # of a torus: the longest that was ruled out
    speeds: list | None = None
    speed_modulus: float | None = None  # a cycle's speed is defined up to multiples of this
    frequency: float | None = None
    error: float = 0.0  # of an equilibrium's speed and frequency; relative, of a cycle's period
    lyapunov: float | None = None
    lyapunov_error: float | None = None

    @property
    def stable(self):
        return self.rates is not None and self.rates[1] < 0

    @property
    def unstable(self):
        return self.rates is not None and self.rates[0] > 0


@dataclass
class Solution:
    state: np.ndarray
    motion: Motion
    spectrum: np.ndarray  # eigenvalues or multipliers, the leading one first


def distance(u, target):
    return float(np.abs(u - target).max() / max(np.abs(target).max(), 0.01))


def _split(columns, floor=1e-7):
    """Orthonormal bases of the columns' span, and of all that is orthogonal to it."""
    if not columns.size:
        return columns, np.eye(len(columns))
    basis, sizes, _ = linalg.svd(columns)
    rank = int((sizes > floor * max(sizes[0], 1)).sum())
    return basis[:, :rank], basis[:, rank:]


def _least_squares(columns, target, floor=1e-7):
    if not columns.size:
        return np.zeros(0)
    return linalg.pinv(columns, atol=floor, rtol=floor) @ target


def _solve_across(matrix, along, target):
    """Solves matrix·x = target up to the columns `along`, with x orthogonal to them."""
    count = along.shape[1]
    bordered = np.block([[matrix, along], [along.T, np.zeros((count, count))]])
    return np.linalg.solve(bordered, np.append(target, np.zeros(count)))[: len(target)]


def _speeds(model, u, velocities):
    """The speed along each axis, or None if a shift of u is also a turn of its phase."""
    generators = model.generators(u)
    speeds = [0.0] * len(model.grid.points)
    for number, symmetry in enumerate(model.symmetries):
        if symmetry.axis is None:
            continue
        own, others = generators[:, number], np.delete(generators, number, axis=1)
        if np.linalg.norm(own - others @ _least_squares(others, own)) < 1e-4:
            return None
        speeds[symmetry.axis] = float(velocities[number])
    return speeds


def _comoving(model, u):
    """The velocities along the symmetries that fit F(u) best, and what they leave of F(u)."""
    rate, generators = model.pack(model.rate(u)), model.generators(u)
    velocities = _least_squares(generators, rate)
    return velocities, rate - generators @ velocities


def unrest(model, u):
    return float(np.abs(_comoving(model, u)[1]).max() / max(np.abs(u).max(), 0.01))


def jacobian(model, u, velocities, nudge=1e-5):
    """In the co-moving frame. The linear part is exact, and g is taken by central differences."""
    units = model.unit_vectors
    frame = 1j * np.tensordot(velocities, model.weights, 1)
    change = model.nonlinear(u + nudge * units, 0.0) - model.nonlinear(u - nudge * units, 0.0)
    columns = model.linear_part(units) - model.multiply(frame, units) + change / (2 * nudge)
    return model.pack(columns).T


def _newton(model, u, reach, truncated):
    """Truncated, it leaves alone the nearly neutral modes, such as the distance of two pulses."""
    start = u
    for _ in range(5 if truncated else 14):
        velocities, residual = _comoving(model, u)
        matrix = jacobian(model, u, velocities)
        along, across = _split(model.generators(u))
        if truncated:
            inverse = linalg.pinv(across.T @ matrix @ across, atol=1e-4, rtol=0)
            change = across @ (inverse @ (across.T @ residual))
        else:
            change = _solve_across(matrix, along, residual)
        u = u - model.unpack(change)
        if not np.abs(u - start).max() < reach * max(np.abs(start).max(), 0.2):
            return None
        if np.abs(change).max() < 1e-9:
            break
    return u if unrest(model, u) < (1e-4 if truncated else 1e-9) else None


def equilibrium(model, guess, reach=0.2):
    """Solves F(U) = iωU − c·∇U from the guess, and takes all the eigenvalues; or gives None.

    They are taken twice: without the symmetry modes, and from the whole matrix with other
    differences and with noise at the level of round-off. Ten times the change is the error.
    """
    u = _newton(model, guess, reach, truncated=False)
    if u is None or distance(guess, u) > 1000 * unrest(model, guess) + 1e-4:
        creeping = _newton(model, guess, reach, truncated=True)
        u = u if creeping is None else creeping
    if u is None:
        return None
    velocities, _ = _comoving(model, u)
    along, across = _split(model.generators(u))
    matrix = jacobian(model, u, velocities)
    spectrum = linalg.eigvals(across.T @ matrix @ across)
    spectrum = spectrum[np.argsort(-spectrum.real)]

    noise = np.random.default_rng(0).normal(size=matrix.shape) * np.abs(matrix).max() * 4e-16
    again = linalg.eigvals(jacobian(model, u, velocities, 2e-5) + noise)
    again = again[np.argsort(np.abs(again))[along.shape[1] :]]
    rate = spectrum[0].real
    error = 10 * abs(again.real.max() - rate) + 1e-8 + 100 * unrest(model, u)
    if abs(rate) < 1e-4 and unrest(model, u) > 1e-11:
        error += 3 * abs(rate)  # It creeps, so the true equilibrium lies elsewhere.

    motion = Motion("equilibrium", distance(guess, u), bool(np.abs(u).max() < 1e-8))
    motion.error = 10 * unrest(model, u)
    if error < 1e-3:
        motion.rates = (float(rate - error), float(rate + error))
    motion.speeds = _speeds(model, u, velocities)
    if model.fields == 1 and not motion.zero and motion.speeds is not None:
        # What is left of F(U) + c·∇U is iωU.
        drift = sum(
            c * k for c, k in zip(motion.speeds, getattr(model.grid, "k", []), strict=False)
        )
        turning = model.rate(u) + model.multiply(1j * drift, u)
        motion.frequency = float(np.vdot(u, turning).imag / np.vdot(u, u).real)
    return Solution(u, motion, spectrum)


def align(model, u, target, direction=None, angles=None):
    """The angles that bring u nearest to the target, the lead along `direction`, and the distance.

    Unless they are given, a search over the whole group proposes them. The Gauss–Newton method
    refines those that move u at all.
    """
    if not model.symmetries:
        angles = np.zeros(0)
    if angles is None:
        overlap = (model.grid.modes(u) * model.grid.modes(target).conj()).ravel()
        trials = []
        for symmetry, weights in zip(model.symmetries, model.weights, strict=True):
            count = 24 if symmetry.axis is None else 3 * model.grid.points[symmetry.axis]
            trials.append(np.arange(count) * symmetry.extent / count)
            turns = np.exp(1j * np.outer(trials[-1], weights.ravel()))
            last = len(trials) == len(model.symmetries)
            overlap = overlap @ turns.T if last else overlap[..., None, :] * turns
        best = np.unravel_index(overlap.real.argmax(), overlap.shape)
        angles = np.array([trial[index] for trial, index in zip(trials, best, strict=True)])
    lead = 0.0
    for _ in range(5):
        led = u if direction is None else u + lead * direction
        columns = model.generators(model.moved(led, angles))
        if direction is not None:
            columns = np.column_stack([columns, model.pack(model.moved(direction, angles))])
        change = _least_squares(columns, model.pack(target - model.moved(led, angles)), WEAK)
        angles = angles + change[: len(angles)]
        if direction is not None:
            lead += change[-1]
    led = u if direction is None else u + lead * direction
    return angles, lead, distance(model.moved(led, angles), target)


def velocity_across(model, u, t=0.0):
    """The part of ∂ₜu that no symmetry accounts for."""
    rate, generators = model.pack(model.rate(u, t)), model.generators(u)
    return model.unpack(rate - generators @ _least_squares(generators, rate))


def _neutral_modes(model, u):
    """Those of a cycle: its symmetries and, last, the shift in time if there is no drive."""
    if model.drive:
        return model.generators(u)
    return np.column_stack([model.generators(u), model.pack(model.rate(u))])


def _close(model, u, t, period, steps, angles=None, monodromy=None):
    """Solves g·Φ(u, T) = u by single shooting, and keeps the monodromy matrix while it serves."""
    start, previous, renewals = u, np.inf, 0
    stepper = Stepper(model, period / steps)
    for _ in range(14):
        end = stepper.advance(u, t, steps)
        if not distance(u, start) < 0.3 or not np.isfinite(end).all():
            return None
        angles, _, error = align(model, end, u, angles=angles)
        if error > 0.3:
            return None
        if error < 1e-9:
            return u, period, angles, stepper
        if monodromy is None or error > 0.4 * previous:
            if renewals == 3:
                return None
            monodromy = _monodromy(stepper, u, t, steps, angles)
            renewals += 1
        previous = error
        end = model.moved(end, angles)
        columns = _neutral_modes(model, u)
        residual = model.pack(end - u)
        matrix = monodromy - np.eye(len(monodromy))
        change = -_solve_across(matrix, _split(columns, WEAK)[0], residual)
        if not model.drive:
            lead = _least_squares(columns, residual + matrix @ change, WEAK)[-1]
            if not abs(lead) < 0.2 * period:
                return None
            period -= lead
            stepper = Stepper(model, period / steps)
        u = u + model.unpack(change)
    return None


def _monodromy(stepper, u, t, steps, angles):
    model = stepper.model
    nudge = 1e-7
    states = np.concatenate([u[None], u + nudge * model.unit_vectors])
    # Blocks that fit the cache are faster than one large array.
    blocks = np.array_split(states, 1 + states.size // 6000)
    ends = model.moved(np.concatenate([stepper.advance(b, t, steps) for b in blocks]), angles)
    return model.pack(ends[1:] - ends[0]).T / nudge


def _multipliers(model, u, monodromy):
    _, across = _split(_neutral_modes(model, u), WEAK)
    multipliers = linalg.eigvals(across.T @ monodromy @ across)
    if np.abs(multipliers).max() < 1e-2:
        # The steps' error in the neutral modes would swamp these, which are plain to tell from 1.
        multipliers = np.array(sorted(linalg.eigvals(monodromy), key=abs)[: multipliers.size])
    return multipliers[np.argsort(-np.abs(multipliers))]


def _repeats(model, u, t, period, whole_steps):
    """A prime number of times that a closed orbit repeats itself, or 1 if it does not."""
    for count in range(2, max(int(period / model.step) // 8, 8)):
        if any(count % factor == 0 for factor in range(2, math.isqrt(count) + 1)):
            continue
        if model.drive and round(period / model.drive) % count:
            continue
        steps = -(-whole_steps // count)  # as long as those with which it was closed
        end = Stepper(model, period / count / steps).advance(u, t, steps)
        if align(model, end, u)[2] < 1e-4:
            return count
    return 1


def _shift_of_pattern(model, u, period):
    """The least shift along x that leaves u as it is, up to other symmetries, over the period."""
    shift = next(symmetry for symmetry in model.symmetries if symmetry.axis == 0)
    intensity = np.abs(np.fft.fft(np.abs(u) ** 2, axis=1))
    strength = intensity.max(axis=(0, *range(2, u.ndim)))[1 : u.shape[1] // 4 + 1]
    present = 1 + np.flatnonzero(strength > 1e-2 * strength.max())
    return shift.extent / np.gcd.reduce(present) / period


def cycle(model, guess, t, period):
    """The cycle near the guess, with its least period and all its multipliers; or None.

    It is closed with two lengths of step. Twice the change in the growth rate is its error, to
    which the error of the differences, 3e-6 in a multiplier, is added.
    """
    steps = max(int(np.ceil(period / model.step)), 24)
    coarse = _close(model, guess, t, period, 2 * steps // 3)
    if coarse is None:
        return None
    u, period, angles, stepper = coarse
    if not model.drive and unrest(model, u) < 10 * WEAK:
        return None
    if (count := _repeats(model, u, t, period, 2 * steps // 3)) > 1:
        found = cycle(model, u, t, period / count)
        if found:
            found.motion.distance = align(model, guess, found.state)[2]
        return found
    monodromy = _monodromy(stepper, u, t, 2 * steps // 3, angles)
    coarse_rate = np.log(abs(_multipliers(model, u, monodromy)[0]) + 1e-300) / period
    fine = _close(model, u, t, period, steps, angles, monodromy)
    if fine is None or abs(fine[1] / period - 1) > 5e-3:
        return None
    u, period, angles, stepper = fine
    multipliers = _multipliers(model, u, _monodromy(stepper, u, t, steps, angles))

    leading = abs(multipliers[0])
    rate = np.log(leading + 3e-6) / period
    if leading > 1e-4:
        error = 2 * abs(np.log(leading) / period - coarse_rate) + 6e-6 / leading / period
        rates = (float(rate - error), float(rate + error))
    else:
        rates = (-np.inf, float(np.log(2e-4) / period))
    motion = Motion("cycle", distance(guess, u), bool(np.abs(u).max() < 1e-8), rates, float(period))
    motion.error = float(abs(coarse[1] / period - 1))
    motion.speeds = _speeds(model, u, -angles / period)
    if motion.speeds is not None and any(s.axis == 0 for s in model.symmetries):
        motion.speed_modulus = float(_shift_of_pattern(model, u, period))
        motion.speeds[0] = math.remainder(motion.speeds[0], motion.speed_modulus)
    return Solution(u, motion, multipliers)
