import numpy as np
import pytest

import cglsim
from cglsim.dynamics.symmetries import symmetries_of
from cglsim.spec.run import RunSpec
from cglsim.stability.blocks import spectrum_by_blocks
from cglsim.stability.dense import KeptModes, dense_spectrum
from cglsim.stability.krylov import leading_spectrum
from cglsim.stability.newton import LinearSolver, newton
from cglsim.system.operator import Operator
from tests.cases import soliton, spiral, study
from tests.support import COUPLED, CUBIC, axis, final, small


def test_a_soliton_to_round_off():
    state = cglsim.steady_state(soliton(20))
    assert state.attrs["residual"] < 1e-11
    assert (state.attrs["mass"], state.attrs["frequency"]) == pytest.approx(
        (8.248414620, 1.757375201), abs=1e-9
    )
    assert (
        state.eigenvalues[0].real == state.attrs["growth_rate"] == pytest.approx(-0.10136, abs=1e-5)
    )
    assert (np.diff(state.eigenvalues.real) <= 0).all()
    assert state.u.dims == ("x",)


@pytest.mark.parametrize(
    "line",
    [
        axis(512, interval=(-45, 45)),
        axis(300, "dirichlet", (-30, 30), basis="chebyshev"),
        {"interval": [-36, 36], "points": 260, "basis": "hermite"},
    ],
    ids=["fourier", "chebyshev", "hermite"],
)
def test_an_unstable_pulse_is_found_from_a_rough_guess(line):
    equation = {"alpha1": 0.5, "beta1": 0.5, "alpha2": -0.1, "alpha3": 0.5, "beta3": 1}
    spec = {"equation": equation, "domain": [line]}
    x = RunSpec.from_mapping(spec | {"time": {"end": 1}}).axes()[0].nodes
    state = cglsim.steady_state(spec, initial=0.75 / np.cosh(0.6 * x) ** (1 + 0.2j))
    assert state.attrs["frequency"] == pytest.approx(0.2672587125, abs=1e-8)
    assert state.attrs["mass"] == pytest.approx(2 * 0.7083615868**2 / 0.6208103526, rel=1e-7)
    assert state.attrs["growth_rate"] > 0.1


def test_newton_gives_up_long_before_its_budget_where_it_makes_no_headway(monkeypatch):
    start = "exp(i*cos(2*pi*x/200)*sin(6*pi*x/200 + 1))"
    spec = study({"c1": 0.5, "c3": 1.9}, [axis(256, interval=(0, 200))], start, 200, 0.05)
    operator, spent, solve = Operator(RunSpec.from_mapping(spec)), [], LinearSolver.solve

    def counting(solver, *arguments):
        spent.append(solver.products)
        return solve(solver, *arguments)

    monkeypatch.setattr(LinearSolver, "solve", counting)
    assert not newton(operator, symmetries_of(operator), final(spec), 3000).converged
    assert 0 < spent[-1] < 1500


def test_a_failure_gives_the_residual():
    with pytest.raises(cglsim.SpecError, match=r"did not converge: the residual stays at \d"):
        cglsim.steady_state(
            small(equation={"alpha1": 1, "alpha2": 1, "alpha3": 1}), initial=np.ones(32)
        )
    with pytest.raises(cglsim.SpecError, match="no state is steady"):
        cglsim.steady_state(small(equation=CUBIC | {"forcing": "sin(t)"}))


def frame_of(spec, guess):
    operator = Operator(RunSpec.from_mapping(spec))
    frame, converged = newton(
        operator, symmetries_of(operator), guess + np.zeros(operator.shape, complex)
    )
    assert converged
    return frame


@pytest.mark.parametrize(
    ("changes", "guess"),
    [
        ({"domain": [axis(24)]}, 0.9 * np.exp(2j * np.pi * np.arange(24) / 24)),
        ({"domain": [axis(24)], "dealias": True}, 0.9 * np.exp(2j * np.pi * np.arange(24) / 24)),
        ({"domain": [axis(8, "neumann"), axis(6)], "equation": CUBIC | {"beta3": 2}}, 1),
        (
            {
                "domain": [axis(12, "neumann", basis="chebyshev")],
                "equation": COUPLED | {"alpha0": 0},
            },
            1.3,
        ),
        ({"domain": [axis(5), axis(4), axis(3)], "equation": CUBIC | {"forcing": 2}}, 1.5),
    ],
    ids=["wave", "dealiased", "walls", "two fields", "forced 3D"],
)
def test_blocks_agree_with_the_dense_matrix(changes, guess):
    frame = frame_of(small() | changes, guess)
    blocks, dense = spectrum_by_blocks(frame), dense_spectrum(frame, KeptModes(frame))
    assert blocks.eigenvalues[:8].real == pytest.approx(dense.eigenvalues[:8].real, abs=1e-9)


def test_krylov_agrees_with_the_dense_matrix_to_within_its_stated_error():
    spec = spiral(22, end=40)
    frame = frame_of(spec, final(spec))
    leading, dense = leading_spectrum(frame, 10**5), dense_spectrum(frame, KeptModes(frame))
    assert abs(leading.growth_rate - dense.growth_rate) < leading.error < 1e-3
    assert leading.eigenvalues[:4].real == pytest.approx(dense.eigenvalues[:4].real, abs=1e-3)
