"""The zeros of u in 1D: the cells of space and time around which its phase turns."""

from __future__ import annotations

import functools
import math

import numpy as np

from cglsim.compute.kernel_cache import jit
from cglsim.compute.layout import Layout
from cglsim.observe.topology import FAINT


class ZeroCounter:
    """Follows packed states that are a few steps apart, so the samples' spacing plays no part."""

    def __init__(self, layout: Layout, periodic: bool) -> None:
        self._shape = (-1, layout.fields, layout.plane_stride, 2, layout.format.lanes)
        self._count = _counter(layout.format.real)
        self._options = (layout.shape[0], periodic, FAINT[layout.format.complex])
        self.last = np.zeros((layout.fields, 2, layout.plane_stride * layout.format.lanes))
        self.counts = np.zeros(layout.fields)

    def follow(self, states: np.ndarray) -> None:
        self._count(states.reshape(self._shape), self.last, self.counts, *self._options)

    def take(self) -> list[float]:
        """For each field, the zeros since this was last asked."""
        counts: list[float] = self.counts.tolist()
        self.counts[:] = 0
        return counts


def _count_zeros(
    states: np.ndarray, last: np.ndarray, counts: np.ndarray, n: int, ring: bool, faint: float
) -> None:
    packs, lanes = states.shape[2], states.shape[4]
    re, im = np.empty(packs * lanes), np.empty(packs * lanes)
    mixed = np.empty(n, np.bool_)
    for number, field in np.ndindex(states.shape[:2]):
        u, last_re, last_im = states[number, field], last[field, 0], last[field, 1]
        # Turned to match the last state, since a fast common rotation would blur the cells.
        overlap, peak = 0j, 0.0
        for pack in range(packs):
            z = complex(u[pack, 0, 0], u[pack, 1, 0])
            overlap += z.conjugate() * complex(last_re[pack * lanes], last_im[pack * lanes])
            peak = max(peak, z.real**2 + z.imag**2)
        turn = overlap / abs(overlap) if 0 < abs(overlap) < math.inf else 1 + 0j
        for pack in range(packs):
            for lane in range(lanes):
                a, b = u[pack, 0, lane], u[pack, 1, lane]
                re[pack * lanes + lane] = a * turn.real - b * turn.imag
                im[pack * lanes + lane] = a * turn.imag + b * turn.real
        end = 0 if ring else n - 1
        re[n], im[n] = re[end], im[end]
        for j in range(n):
            x, y = re[j] < 0, im[j] < 0
            mixed[j] = (
                (x != (re[j + 1] < 0)) | (x != (last_re[j] < 0)) | (x != (last_re[j + 1] < 0))
            ) & ((y != (im[j + 1] < 0)) | (y != (last_im[j] < 0)) | (y != (last_im[j + 1] < 0)))
        for j in range(n if peak > 1e-280 else 0):
            if not mixed[j]:
                continue
            p, q = complex(re[j], im[j]), complex(re[j + 1], im[j + 1])
            r, s = complex(last_re[j + 1], last_im[j + 1]), complex(last_re[j], last_im[j])
            now, before = q * p.conjugate(), s * r.conjugate()
            # Neither round-off in a tail nor the node of a real field turns the phase.
            thickness = min(
                abs(now.imag) / (abs(p) + abs(q) + 1e-300),
                abs(before.imag) / (abs(r) + abs(s) + 1e-300),
            )
            if thickness > faint * math.sqrt(peak):
                angle = 0.0
                for link in (now, r * q.conjugate(), before, p * s.conjugate()):
                    angle += math.atan2(link.imag, link.real)
                counts[field] += abs(angle) > math.pi
        for j in range(n + 1):
            last_re[j], last_im[j] = re[j], im[j]


_counter = functools.cache(
    lambda real: jit(f"void({real}[:,:,:,:,::1], f8[:,:,::1], f8[::1], i8, b1, f8)")(_count_zeros)
)
