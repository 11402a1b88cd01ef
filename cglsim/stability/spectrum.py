"""The spectrum about a steady or travelling state, by the cheapest method that applies."""

from __future__ import annotations

from cglsim.stability.blocks import spectrum_by_blocks
from cglsim.stability.dense import KeptModes, dense_spectrum
from cglsim.stability.eigenvalues import Spectrum
from cglsim.stability.frame import Frame
from cglsim.stability.krylov import leading_spectrum

# In 1D a soliton's eigenvalues sit beside a dense band, which Krylov methods resolve poorly.
_LARGEST_DENSE, _LARGEST_DENSE_IN_1D = 1200, 4200


def spectrum_of(frame: Frame, most_steps: int = 10**5) -> Spectrum:
    if spectrum := spectrum_by_blocks(frame):
        return spectrum
    modes = KeptModes(frame)
    if modes.size <= (_LARGEST_DENSE_IN_1D if frame.u.ndim == 2 else _LARGEST_DENSE):
        return dense_spectrum(frame, modes)
    return leading_spectrum(frame, most_steps)
