"""The spectrum about a steady or travelling state, by the cheapest method that applies."""

from __future__ import annotations

from cglsim.stability.blocks import spectrum_by_blocks
from cglsim.stability.dense import KeptModes, dense_spectrum
from cglsim.stability.eigenvalues import Spectrum
from cglsim.stability.frame import Frame
from cglsim.stability.krylov import leading_spectrum


def spectrum_of(frame: Frame, most_steps: int = 10**5, every_unstable: bool = False) -> Spectrum:
    """A large problem gives only the rightmost few, unless `every_unstable` one is asked for."""
    if spectrum := spectrum_by_blocks(frame):
        return spectrum
    modes = KeptModes(frame)
    if modes.are_few:
        return dense_spectrum(frame, modes)
    return leading_spectrum(frame, most_steps, every_unstable)
