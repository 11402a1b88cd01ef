"""The baseline: the paper's formulas in NumPy, written with care but with nothing compiled.

It has `scipy.fft` on all workers, dense BLAS mode products, and precomputed exponentials. A
`split4` step takes three exponential actions and an `if4` step four.
"""

import numpy as np
import scipy.fft
from scipy.linalg import expm


class PlainNumPy:
    def __init__(self, spec, threads):
        self.equation, self.axes, self.threads = spec.equation, spec.axes(), threads
        self.tau = spec.time.step_length()
        self.step = getattr(self, spec.time.method)
        self.cubic, self.quintic, _ = self.equation.polynomial()[0]
        self.half, self.whole = self._exponential(self.tau / 2), self._exponential(self.tau)

    def _exponential(self, tau):
        diffusion, gain = self.equation.diffusion()[0], self.equation.alpha2[0]
        if not self.axes[0].periodic:
            shift = np.exp(tau * gain / len(self.axes))
            matrices = [shift * expm(tau * axis.operator(diffusion, 0)) for axis in self.axes]
            return lambda u: _mode_products(matrices, u)
        factors = np.exp(tau * np.stack([self._symbol(d) for d in self.equation.drift()]))
        return self._multiplier(factors)

    def _symbol(self, drift):
        diffusion = self.equation.diffusion()[0]
        parts = [a.eigenvalues(diffusion, 0 if k else drift) for k, a in enumerate(self.axes)]
        return sum(np.meshgrid(*parts, indexing="ij", sparse=True)) + self.equation.alpha2[0]

    def _multiplier(self, factors):
        if len(self.axes) == 1:
            return lambda u: scipy.fft.ifft(factors * scipy.fft.fft(u), overwrite_x=True)
        options = {"axes": tuple(range(1, factors.ndim)), "workers": self.threads}

        def apply(u):
            modes = scipy.fft.fftn(u, **options)
            modes *= factors
            return scipy.fft.ifftn(modes, overwrite_x=True, **options)

        return apply

    def g(self, u):
        rho = u.real**2 + u.imag**2
        rate = (self.cubic + self.quintic * rho) * rho
        if len(u) == 2:
            rate += self.equation.alpha5[0] * rho[::-1]
        return rate * u

    def phi(self, t, u):
        gain, rho = self.cubic.real, u.real**2 + u.imag**2
        return np.exp(-self.cubic / (2 * gain) * np.log1p(-2 * gain * t * rho)) * u

    def split4(self, u):
        tau, phi = self.tau, self.phi
        coarse = phi(tau / 2, self.whole(phi(tau / 2, u)))
        fine = phi(tau / 4, self.half(phi(tau / 2, self.half(phi(tau / 4, u)))))
        return 4 / 3 * fine - 1 / 3 * coarse

    def if4(self, u):
        tau, g, half = self.tau, self.g, self.half
        a, b = half(u), half(g(u))
        g2 = g(a + tau / 2 * b)
        g3 = g(a + tau / 2 * g2)
        return half(a + tau / 6 * b + tau / 3 * (g2 + g3)) + tau / 6 * g(half(a + tau * g3))


def _mode_products(matrices, u):
    """Each product is one large matrix multiplication, and brings the next axis to the front."""
    shape = u.shape
    for matrix in matrices:
        u = u.reshape(len(matrix), -1).T @ matrix.T
    return u.reshape(shape)
