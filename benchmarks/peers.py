"""Other solvers, on the paper's 256² periodic problem from a developed state."""

import functools
import importlib.util

import numpy as np
import scipy.fft

from benchmarks.cases import (
    developed,
    distance,
    endless,
    ours,
    paper,
    repeated,
    side_by_side,
    solve,
)

STEP, END, DIFFUSION, CUBIC = 0.03, 3, 1 + 2j, -1 + 0.2j


def installed():
    return all(map(importlib.util.find_spec, ("jax", "rkstiff", "pde", "pyfftw")))


def compare():
    problem = paper("cubic_2d_periodic")
    state = developed(problem)
    k = 2 * np.pi * np.fft.fftfreq(256, 100 / 256)
    symbol = 1 - DIFFUSION * (k[:, None] ** 2 + k**2)
    for peer in (_jax, _rkstiff, _py_pde):
        name, basis, theirs, mine = peer(problem, state, symbol)
        yield {
            "Peer": name,
            "Compared at": basis,
            "Peer (ms)": 1e3 * theirs,
            "cglsim (ms)": 1e3 * mine,
            "Speed-up": theirs / mine,
        }


def _jax(problem, state, symbol):
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    half, whole = jnp.exp(STEP / 2 * symbol), jnp.exp(STEP * symbol)

    def linear(factors, u):
        return jnp.fft.ifft2(factors * jnp.fft.fft2(u))

    def phi(t, u):
        return jnp.exp(CUBIC / 2 * jnp.log1p(2 * t * (u.real**2 + u.imag**2))) * u

    def step(_, u):
        fine = phi(STEP / 4, linear(half, phi(STEP / 2, linear(half, phi(STEP / 4, u)))))
        return 4 / 3 * fine - phi(STEP / 2, linear(whole, phi(STEP / 2, u))) / 3

    loop, start = jax.jit(lambda n, u: jax.lax.fori_loop(0, n, step, u)), jnp.asarray(state[0])
    assert (
        distance(np.asarray(loop(3, start)), solve(problem, state, end=3 * STEP, steps=3)[0])
        < 1e-12
    )
    times = side_by_side(
        {
            0: lambda n: loop(n, start).block_until_ready(),
            1: ours(endless(problem, "split4", STEP), state, 2),
        }
    )
    return "JAX, jitted", "equal method: one step of `split4`", times[0], times[1]


def _rkstiff(problem, state, symbol):
    from rkstiff.etd4 import ETD4

    def nonlinear(modes):
        u = scipy.fft.ifft2(modes.reshape(256, 256), workers=2)
        return scipy.fft.fft2(CUBIC * (u.real**2 + u.imag**2) * u, workers=2).ravel()

    solver, steps = ETD4(symbol.ravel(), nonlinear), round(END / STEP)
    take = repeated(lambda modes: solver.step(modes, STEP), scipy.fft.fft2(state[0]).ravel())
    result = scipy.fft.ifft2(take(steps).reshape(256, 256))
    error = distance(result, solve(problem, state, end=END, tolerance=1e-12)[0])
    return "rkstiff, ETD4", *_at_equal_accuracy(take, steps, error, problem, state)


def _py_pde(problem, state, _symbol):
    """Its differences are of order two, so only its error in time is held against it."""
    import pde

    grid = pde.CartesianGrid([[0, 100]] * 2, 256, periodic=True)
    equation = pde.PDE({"u": "(1 + 2*I) * laplace(u) + u + (-1 + 0.2*I) * u * u * conjugate(u)"})

    def taking(count):
        """A function that takes steps, of which `count` reach the end."""
        start = pde.ScalarField(grid, state[0].copy())
        stepper = pde.RungeKuttaSolver(equation, backend="numba").make_stepper(start, END / count)

        def take(steps):
            field = start.copy()
            stepper(field, 0.0, steps * END / count)
            return field.data

        return take

    steps = 150  # near its stability limit
    take = taking(steps)
    error = distance(take(steps), taking(4 * steps)(4 * steps))
    return "py-pde, RK4", *_at_equal_accuracy(take, steps, error, problem, state)


def _at_equal_accuracy(take, steps, error, problem, state):
    """Against the quicker of `split6` and `split8`, at the fewest steps that are as accurate."""
    reference = solve(problem, state, end=END, tolerance=1e-12)[0]

    def fewest_steps(method):
        run = functools.partial(solve, problem, state, method=method, end=END)
        return next(n for n in range(2, 500) if distance(run(steps=n)[0], reference) <= error)

    counts = {method: fewest_steps(method) for method in ("split6", "split8")}
    contenders = {m: ours(endless(problem, m, END / n), state, 2) for m, n in counts.items()}
    # The peer takes all its steps in one call, as a call has a cost of its own.
    times = side_by_side({"peer": lambda runs: [take(steps) for _ in range(runs)]} | contenders)
    best = min(count * times[method] for method, count in counts.items())
    return f"equal accuracy: {error:.0e} at t = {END}", times["peer"], best
