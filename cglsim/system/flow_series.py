"""Polynomials that stand for the nonlinear flow over a unit of time."""

from __future__ import annotations

import functools
import math

import numpy as np

# Within a share of the series' radius, a polynomial of some degree is exact to round-off. Each
# tier is that share over `_REACH`, and that degree.
_REACH = 1 / 6
TIERS = {"double": ((0.33, 8), (1.0, 12), (2.0, 17)), "single": ((0.33, 4), (1.0, 6), (2.0, 8))}
_TAYLOR_TERMS = 36


@functools.lru_cache(maxsize=64)
def short_exact_flow(c: complex, power: int, precision: str) -> np.ndarray:
    """The flow of u' = c·ρ^p·u is u·F(x), with x = s·ρ^p. Returns s, then F for each tier.

    F is the binomial series of (1 − 2p·Re c·ρ^p)^(−c/(2p·Re c)), cut short by Chebyshev's
    economisation, which needs half the terms that cutting the series itself would.
    """
    gain = 2 * power * c.real
    scale = max(abs(c), abs(gain), 1e-30) / _REACH
    k = np.arange(_TAYLOR_TERMS)
    terms = np.cumprod((c + k * gain) / (scale * (k + 1)))
    # F(0) stays exactly 1, so that a weak field is left as it is.
    parts = [[scale]]
    for limit, degree in TIERS[precision]:
        stretch = limit**k
        parts += [[1], _economisation(degree) @ (terms * stretch) / stretch[:degree]]
    return np.concatenate(parts)


@functools.cache
def _economisation(kept: int) -> np.ndarray:
    """Takes a polynomial's coefficients to the `kept` of a nearly best fit to it on [0, 1]."""
    matrix = np.eye(_TAYLOR_TERMS)
    for degree in range(_TAYLOR_TERMS - 1, kept - 1, -1):
        # The coefficients of the Chebyshev polynomial T(2x − 1), up to a factor.
        ripple = np.array(
            [(-4) ** k * math.comb(degree + k, 2 * k) / (degree + k) for k in range(degree + 1)]
        )
        matrix[: degree + 1] -= np.outer(ripple / ripple[-1], matrix[degree])
    return matrix[:kept]


def taylor_in_time(coefficients: np.ndarray, order: int) -> np.ndarray:
    """The flow of u' = P(ρ)·u over a unit of time is u·F(ρ). This is F's Taylor series in time.

    As ρ' = 2ρ·Re P, the derivative of u·F is u·(P·F + 2ρ·Re P·F′): again u times a polynomial.
    Returns s, then the coefficients in s·ρ, which stay near 1 whatever the units of u.
    """
    powers = np.arange(1, coefficients.size + 1)
    scale = (np.abs(coefficients) ** (1 / powers)).max() or 1.0
    rate = np.concatenate(
        [[0], [c / scale**p if c else 0j for c, p in zip(coefficients, powers, strict=True)]]
    )
    total, term = np.zeros(order * coefficients.size + 1, complex), np.ones(1)
    for k in range(1, order + 2):
        total[: term.size] += term
        term = (
            np.convolve(rate, term) + np.convolve(2 * rate.real, np.arange(term.size) * term)
        ) / k
    return np.concatenate([[scale], total])
