"""Steady states on which a short cut would give a wrong growth rate or speed."""

import numpy as np

from tests.cases import study
from tests.support import axis

_CAVITY = {"Delta": 5, "eta": -1, "F": 2.3}

SHORT_WAVES = study(
    {"Delta": 0, "eta": -0.002, "alpha0": 2, "forcing": "1.7*(1 + 0.05*cos(x))"},
    [axis(192, interval=(0, 2 * np.pi))],
    1,
    20,
    0.005,
)
WEAK_ROLLS = study(
    {"Delta": 0.4, "eta": -1, "F": 1.168},
    [axis(32, interval=(0, 4.967))],
    "0.857 + 0.514j + 0.04*(0.24 + 0.97j)*cos(2*pi*x/4.967)",
    2500,
    0.02,
)
WEAK_PUMP = study(
    {"Delta": 1, "eta": -1, "forcing": "0.1*exp(-x^2 - y^2)"},
    [axis(48, interval=(-10, 10))] * 2,
    0,
    20,
    0.02,
)
TILTED_PUMP = study(
    {"Delta": 3, "eta": -1, "forcing": "1.9*exp(1j*pi*x/10)"},
    [axis(128, interval=(-10, 10))],
    "(0.22 - 0.6j + (1.2 + 2j)*sech(1.7*x))*exp(1j*pi*x/10)",
    100,
    0.01,
)
TWO_PULSES = study(
    _CAVITY,
    [axis(192, interval=(-12, 12))],
    "0.09 - 0.45j + (1.5 + 2.7j)*(sech(2.2*(x - 5)) + sech(2.2*(x + 5)))",
    100,
    0.004,
)


def slow_soliton(drift):
    start = "0.09 - 0.45j + (1.5 + 2.7j)*sech(2.2*(x - 0.03))"
    return study(_CAVITY | {"alpha0": drift}, [axis(224, interval=(-16, 16))], start, 30, 0.004)


def through_flow(length, basis, points):
    equation = {"alpha0": -2, "alpha1": 1, "alpha2": 0.7, "alpha3": -1}
    return study(equation, [axis(points, "dirichlet", (0, length), basis=basis)], 0, 1, 0.05)


def bratu_in_a_square(**more):
    side = axis(20, "dirichlet", (0, 1), basis="chebyshev")
    spec = study({"alpha1": 1, "term": "6*exp(real(u))"} | more, [side, side], 0, 2, 0.01)
    spec["time"]["method"] = "etdrk4"
    return spec
