import numpy as np
import pytest

from cglsim.space import BASES
from cglsim.space.regrid import regrid

D, N = "dirichlet", "neumann"
# A smooth function with the right ends on [0, π], and its wavenumber.
MODES = {(D, D): (np.sin, 2), (D, N): (np.sin, 1.5), (N, D): (np.cos, 1.5), (N, N): (np.cos, 2)}


def errors(basis, ends, points):
    axis, (wave, k) = BASES[basis]((0, np.pi), points, ends), MODES[ends]
    u, x = wave(k * axis.nodes), np.linspace(0, np.pi, 31)
    slope = k * wave(k * axis.nodes + np.pi / 2)
    return np.array(
        [
            np.abs(axis.derivative(1) @ u - slope).max(),
            np.abs(axis.derivative(2) @ u + k * k * u).max(),
            np.abs(axis.interpolate(u, x) - wave(k * x)).max(),
            abs(axis.weights @ u**2 - np.pi / 2),
        ]
    )


@pytest.mark.parametrize("ends", MODES)
def test_differences_have_order_four(ends):
    coarse, fine = errors("differences", ends, 64), errors("differences", ends, 128)
    assert (np.log2(coarse[:3] / fine[:3]) > 3.85).all()
    assert fine[3] < 1e-13


@pytest.mark.parametrize("ends", MODES)
def test_chebyshev_converges_spectrally(ends):
    assert errors("chebyshev", ends, 8).max() > 1e-5
    assert errors("chebyshev", ends, 26).max() < 1e-10


def test_hermite_converges_spectrally():
    def error(points):
        axis = BASES["hermite"]((-7, 11), points, None)
        x, between = axis.nodes - 2.5, np.linspace(-20, 20, 41)
        u = np.exp(-(x**2))
        return max(
            np.abs(axis.derivative(1) @ u + 2 * x * u).max(),
            np.abs(axis.derivative(2) @ u - (4 * x**2 - 2) * u).max(),
            np.abs(axis.interpolate(u, between) - np.exp(-((between - 2.5) ** 2))).max(),
            abs(axis.weights @ u**2 - np.sqrt(np.pi / 2)),
        )

    assert error(16) > 1e-3
    assert max(error(64), error(640)) < 1e-9


@pytest.mark.parametrize(
    ("ends", "first", "spacing"),
    [((D, D), 1, 1 / 9), ((D, N), 1, 1 / 8), ((N, D), 0, 1 / 8), ((N, N), 0, 1 / 7)],
)
def test_nodes_are_the_papers(ends, first, spacing):
    assert BASES["differences"]((2, 3), 8, ends).nodes == pytest.approx(
        2 + (np.arange(8) + first) * spacing
    )


@pytest.mark.parametrize("ends", MODES)
def test_each_pair_of_ends_has_its_own_modes(ends):
    axis, (wave, k) = BASES["differences"]((0, np.pi), 24, ends), MODES[ends]
    sizes = np.sort(np.abs(axis.coefficients(wave(k * axis.nodes))))
    assert sizes[-2] < 1e-13 * sizes[-1]


@pytest.mark.parametrize(
    "target", [("fourier", 9, None), ("fourier", 50, None), ("chebyshev", 9, (D, D))]
)
def test_periodic_states_are_regridded_exactly(target):
    old, new = BASES["fourier"]((1, 3), 16, None), BASES[target[0]]((1, 3), *target[1:])

    def u(x):
        return np.exp(3j * np.pi * x) + np.cos(8 * np.pi * x)

    assert regrid(u(old.nodes)[None], [old], [new, old])[0, :, 3] == pytest.approx(
        u(new.nodes), abs=1e-13
    )
