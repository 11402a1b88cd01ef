"""A grid without the shift symmetry pins a pulse, which gives it a small eigenvalue of its own."""

from __future__ import annotations

import dataclasses

from cglsim.space.regrid import regrid
from cglsim.stability.eigenvalues import Spectrum
from cglsim.stability.frame import Frame
from cglsim.stability.newton import newton
from cglsim.stability.spectrum import spectrum_of
from cglsim.system.operator import Operator

_WEAK = 0.05  # of the stiffness: a faster growth is beyond a grid that resolves the state


def checked_spectrum(frame: Frame, most_steps: int = 10**5) -> Spectrum:
    """A weak instability is sought again with one more node, and its change joins its error."""
    spectrum, spec = spectrum_of(frame, most_steps), frame.operator.spec
    uneven = [axis.basis != "fourier" for axis in spec.domain]
    if not (
        any(uneven)
        and frame.u.any()
        and spectrum.error < spectrum.growth_rate < _WEAK * frame.stiffness
    ):
        return spectrum
    # A node in the middle pins a pulse the other way round from a gap there.
    domain = [
        a.model_copy(update={"points": a.points + more})
        for a, more in zip(spec.domain, uneven, strict=True)
    ]
    other = Operator(
        spec.model_copy(update={"domain": tuple(domain)}), frame.operator.system.machine.threads
    )
    moved, converged = newton(
        other, frame.symmetries, regrid(frame.u, spec.axes(), other.spec.axes()) + 0j, 3000
    )
    change = spectrum_of(moved, most_steps).growth_rate - spectrum.growth_rate if converged else 0
    return dataclasses.replace(spectrum, error=spectrum.error + 1.5 * abs(change))
