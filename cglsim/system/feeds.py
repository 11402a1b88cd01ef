"""The terms that come from outside the state: the potential, the forcing and the noise.

Those that change with time are made ahead, for a block of steps at once. Blocks start at fixed
step numbers, so the values do not depend on where a run pauses or resumes.
"""

from __future__ import annotations

import copy
import functools
import math

import numpy as np

from cglsim.compute.graph import Given
from cglsim.compute.layout import Layout
from cglsim.spec.errors import located
from cglsim.spec.expressions import parse
from cglsim.spec.run import RunSpec

_BLOCK_POINTS, _LONGEST_BLOCK = 2**16, 256


class Feeds:
    def __init__(self, spec: RunSpec, layout: Layout) -> None:
        self._spec, self._layout, equation = spec, layout, spec.equation
        self.unsteady = any("t" in parse(text).names for text in equation.forcing or ())
        block = _BLOCK_POINTS // (spec.points * equation.fields) if spec.time.steps else 1
        self.block = min(max(block, 1), _LONGEST_BLOCK)
        self._forcings: dict[float, Given] = {}
        self.potential = self._constant("potential")
        self._steady_forcing = None if self.unsteady else self._constant("forcing")
        # Half of a step's noise is added before it, and half after.
        self.noise = [self._stream() for _ in range(2)] if equation.noise else []
        self.potential_flow = functools.lru_cache(maxsize=16)(self._potential_flow)

    def aside(self) -> Feeds:
        """The same terms without the noise, and with streams of their own."""
        other = copy.copy(self)
        other._forcings, other.noise = {}, []
        return other

    @property
    def streaming(self) -> bool:
        return self.unsteady or bool(self.noise)

    def forcing(self, fraction: float) -> Given | None:
        """The forcing at this fraction of the step."""
        if not self.unsteady:
            return self._steady_forcing
        fraction = round(fraction * 720) / 720  # one stream, however the fraction was rounded
        if fraction not in self._forcings:
            self._forcings[fraction] = self._stream()
        return self._forcings[fraction]

    def fill_forcing(self, starts: np.ndarray, tau: float) -> None:
        """For steps of length τ that start at these times."""
        for fraction, stream in self._forcings.items():
            values = self._values("forcing", starts + fraction * tau)
            self._layout.pack(values, stream.buffer)

    def fill_noise(self, block: int, tau: float) -> None:
        noise, spec = self._spec.equation.noise, self._spec
        if noise is None:
            return
        generator = np.random.default_rng([noise.seed, block, 1])
        for stream in self.noise:
            normals = generator.standard_normal((self.block, spec.equation.fields, *spec.shape, 2))
            increments = normals.view(complex)[..., 0]
            # Each of the two parts, in each half of the step, takes a quarter of the variance.
            increments *= self._noise_scale * math.sqrt(tau / 4)
            self._layout.pack(increments, stream.buffer)

    @functools.cached_property
    def _noise_scale(self) -> np.ndarray:
        assert self._spec.equation.noise is not None
        factors = [axis.weights**-0.5 for axis in self._spec.axes()]
        amplitudes = np.array(self._spec.equation.noise.amplitude)
        return functools.reduce(np.multiply.outer, factors, amplitudes)

    def _potential_flow(self, tau: float) -> Given:
        """exp(τV)."""
        assert self.potential is not None and self.potential.buffer is not None
        potential = self._layout.unpack(self.potential.buffer).astype(complex, copy=False)
        return Given(self._layout.pack(np.exp(tau * potential)))

    def _constant(self, name: str) -> Given | None:
        if getattr(self._spec.equation, name) is None:
            return None
        return Given(self._layout.pack(self._values(name, np.zeros(1))))

    def _stream(self) -> Given:
        return Given(self._layout.allocate(self.block), stream=True)

    def _values(self, name: str, times: np.ndarray) -> np.ndarray:
        spec = self._spec
        values = np.empty((times.size, spec.equation.fields, *spec.shape), spec.dtype)
        # The last block may reach past the end, where the expression need not be defined.
        t = np.minimum(times, spec.time.end) if spec.time.steps else times
        with located(f"equation.{name}"):
            for field, text in enumerate(spec.equation.per_field(name)):
                values[:, field] = spec.evaluate(str(text), t.reshape(-1, *[1] * len(spec.shape)))
        return values
