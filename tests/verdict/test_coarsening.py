"""Chaos is followed on fewer points only where those hold the state."""

import numpy as np
import pytest

import cglsim
from cglsim.evidence import dynamics
from cglsim.evidence.coarsening import coarsest
from cglsim.spec.run import RunSpec
from tests.cases import RING, study

PHASE_CHAOS = study({"c1": 2, "c3": 0.8}, RING, 1, 1000, 0.05, 0.01)


@pytest.mark.parametrize(
    ("equation", "mode", "shifts", "points"),
    [
        ({}, 3, [0], 256),
        ({}, 110, [0], 512),
        ({}, 3, [], 512),
        ({"alpha1": 1e-3}, 3, [0], 512),
        ({"term": "-u*abs(u)^4"}, 3, [0], 512),
    ],
    ids=["smooth", "a faint ripple", "no symmetry", "little diffusion", "a term"],
)
def test_which_states_are_coarsened(equation, mode, shifts, points):
    equation = {"alpha1": 2, "alpha2": 1, "alpha3": -1} | equation
    spec = RunSpec.from_mapping(PHASE_CHAOS | {"equation": equation})
    u = 1 + 1e-6 * np.cos(2 * np.pi * mode * spec.axes()[0].nodes / 200)
    kept = coarsest(spec, u[None], shifts).shape[0]
    assert kept == 512 if points == 512 else kept <= points


def test_the_exponent_is_that_of_all_points(monkeypatch):
    shapes = []

    def noting(*arguments):
        shapes.append((spec := coarsest(*arguments)).shape)
        return spec

    monkeypatch.setattr(dynamics, "coarsest", noting)
    few = cglsim.simulate(PHASE_CHAOS).attrs
    monkeypatch.setattr(dynamics, "coarsest", lambda spec, *_: spec)
    every = cglsim.simulate(PHASE_CHAOS).attrs
    assert shapes == [(256,)]
    assert few["motion"] == every["motion"] == "chaotic"
    error = np.hypot(few["lyapunov_error"], every["lyapunov_error"])
    assert few["lyapunov"] == pytest.approx(every["lyapunov"], abs=3 * error)
