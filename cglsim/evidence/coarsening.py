"""A smooth state needs only some of its points to show whether it is chaotic."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cglsim.spec.run import RunSpec

_FEWEST_POINTS, _TAIL = 64, 1e-4
_TAIL_IN_THE_END = 1e-3


def coarsest(spec: RunSpec, u: np.ndarray, shifts: Sequence[int]) -> RunSpec:
    """Axes along which the equation is the same everywhere are halved, while the modes that go
    are all but empty, and diffusion is sure to keep them so."""
    equation, domain = spec.equation, list(spec.domain)
    if equation.term or equation.symbol or equation.is_fractional() or spec.dealias:
        return spec
    rate = equation.rate_at(np.abs(u).max(), spec.parameters)
    for number in shifts:
        axis, points = spec.axes()[number], spec.shape[number]
        while points % 2 == 0 and points // 2 >= _FEWEST_POINTS:
            damping = equation.diffusion().real.min() * (np.pi * points / 2 / axis.length) ** 2
            if not (damping > 1.5 * rate and _tail(u, number, points // 2) < _TAIL):
                break
            points //= 2
        domain[number] = domain[number].model_copy(update={"points": points})
    return spec.model_copy(update={"domain": tuple(domain)})


def is_resolved(u: np.ndarray, shifts: Sequence[int]) -> bool:
    return all(_tail(u, number, u.shape[number + 1]) < _TAIL_IN_THE_END for number in shifts)


def _tail(u: np.ndarray, number: int, points: int) -> float:
    """The finest quarter of so many points' modes and all beyond, against all but the strongest."""
    lines = np.moveaxis(u, number + 1, -1).reshape(len(u), -1, u.shape[number + 1])
    power = (np.abs(np.fft.fft(lines)) ** 2).sum(axis=1)
    fine = np.abs(np.fft.fftfreq(power.shape[1]) * power.shape[1]) > 3 / 8 * points
    rest = np.sort(power, axis=1)[:, :-1].sum(axis=1)
    return float(np.sqrt(power[:, fine].sum(axis=1) / np.maximum(rest, 1e-300)).max())
