"""The rightmost eigenvalues of a large problem, as the largest of exp(TL), without a matrix.

exp(TL) is applied by time steps (Tuckerman and Barkley, 2000). They only pick out the subspace:
the eigenvalues are those of L itself on it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.linalg

from cglsim.compute.graph import Given, State
from cglsim.methods import METHODS
from cglsim.stability.eigenvalues import MOST_UNSTABLE, Spectrum, rightmost_first
from cglsim.stability.frame import Frame, reals
from cglsim.system.linear import times

_WANTED, _STEPS_PER_PRODUCT, _TOLERANCE = 8, 48, 1e-5
_BASIS_BYTES, _LONGEST_BASIS = 2**29, 60


def leading_spectrum(frame: Frame, most_steps: int, every_unstable: bool = False) -> Spectrum:
    propagate, duration = _propagator(frame)
    products = max(most_steps // _STEPS_PER_PRODUCT, 32)
    vector, estimate = _power_iteration(frame, propagate, duration, min(products // 4, 64))
    factor, space = _dominant(propagate, vector, np.empty((vector.size, 0)), products, _WANTED)
    stepped = math.log(factor) / duration
    # In a dense band no single eigenvalue converges, but the band's decay is still measured.
    if stepped < estimate.growth_rate - estimate.error:
        return estimate
    # One Krylov space holds only one copy of a multiple eigenvalue, so what is left is searched.
    random = np.random.default_rng(1)
    while every_unstable and factor > 1 and space.shape[1] < MOST_UNSTABLE:
        factor, space = _dominant(propagate, random.normal(size=vector.size), space, products, 2)
    values, mixtures = np.linalg.eig(space.T @ np.transpose([frame.deflated(v) for v in space.T]))
    order = rightmost_first(values)
    error = 2 * abs(values[order[0]].real - stepped) + 10 * _TOLERANCE / duration
    return Spectrum(
        values[order].astype(complex),
        float(error + frame.asymmetry()),
        frame.state(space @ mixtures[:, order[0]].real),
        lambda number: space @ mixtures[:, order[number]],
        float(error),
    )


def _dominant(
    propagate: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    known: np.ndarray,
    products: int,
    wanted: int,
) -> tuple[float, np.ndarray]:
    """The largest factor outside a known invariant space, and that space with what was found."""
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

    def outside(vector: np.ndarray) -> np.ndarray:
        image = propagate(vector)
        return np.asarray(image - known @ (image @ known))

    basis = max(min(_BASIS_BYTES // start.nbytes, _LONGEST_BASIS, products // 2), wanted + 3)
    matrix = LinearOperator((start.size, start.size), outside, dtype=float)
    restarts = max(products // (basis - wanted), 1)
    try:
        factors, vectors = eigs(
            matrix, wanted, ncv=basis, v0=start, tol=_TOLERANCE, maxiter=restarts
        )
    except ArpackNoConvergence as stop:
        factors, vectors = stop.eigenvalues, stop.eigenvectors
    columns = np.column_stack([known, vectors.real, vectors.imag])
    return np.abs(factors).max(initial=1e-300), scipy.linalg.orth(columns, rcond=1e-8)


def _power_iteration(
    frame: Frame, propagate: Callable[[np.ndarray], np.ndarray], duration: float, count: int
) -> tuple[np.ndarray, Spectrum]:
    vector, rates = np.random.default_rng(0).normal(size=2 * frame.u.size), []
    for _ in range(count):
        vector = propagate(vector / np.linalg.norm(vector))
        rates.append(math.log(np.linalg.norm(vector)) / duration)
    *_, third, last = map(np.mean, np.array_split(rates, 4))
    # A sum over a band decays by a power of the time, besides its exponential.
    error = 3 * abs(last - third) + frame.u.ndim / (count * duration)
    return vector, Spectrum(
        np.array([last + 0j]), float(error), frame.state(vector), lambda _: vector, float(error)
    )


def _propagator(frame: Frame) -> tuple[Callable[[np.ndarray], np.ndarray], float]:
    """exp(TL) without the neutral modes, and T."""
    operator, speeds = frame.operator, frame.speeds
    system, layout = operator.system, operator.system.layout
    tangent = system.tangent(State(operator.point))
    turning = -1j * frame.frequencies.reshape(-1, *[1] * speeds.size) * np.ones(frame.u.shape)
    factors = Given(layout.pack(turning))

    def g(w: State, t: float) -> State:
        carried = (float(c) * system.linear.gradient(axis, w) for axis, c in enumerate(speeds) if c)
        return sum(carried, tangent.g(w, t) + times(factors, w)).summed()

    in_frame: Any = SimpleNamespace(g=g, exp=system.exp)
    finest = [np.pi * axis.points / axis.length for axis in operator.spec.axes()]
    tau = 1 / (2 * frame.stiffness + float(np.abs(speeds) @ finest))
    # A wave that diffusion leaves alone must not turn by half a turn in a step, or it resonates.
    rough = np.exp(2j * np.pi * np.random.default_rng(0).random(frame.u.shape))
    rates = (rough.conj() * operator.linear_part(rough)).reshape(len(rough), -1).mean(axis=1)
    undamped = frame.stiffness * np.abs(rates.imag) / np.maximum(-rates.real, 1e-100)
    tau = min(tau, 2 / max(min(undamped.max(), 1.5 * operator.largest_rate), 1e-100))
    program = system.program(
        lambda _, w, tau: METHODS["if4"].step(in_frame, w, tau), tau, in_place=True
    )
    buffer = layout.allocate()

    def propagate(vector: np.ndarray) -> np.ndarray:
        layout.pack(frame.state(frame.without_neutral(vector)), buffer)
        program.run(buffer, buffer, _STEPS_PER_PRODUCT)
        return frame.without_neutral(reals(layout.unpack(buffer)))

    return propagate, tau * _STEPS_PER_PRODUCT
