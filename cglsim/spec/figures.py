"""The `figures` section."""

from __future__ import annotations

from cglsim.spec.errors import SpecError
from cglsim.spec.values import OneOrMore, Positive, Section, one_of

QUANTITIES = ("modulus", "intensity", "real", "imag", "phase")
Quantity = one_of(QUANTITIES, "quantity")


class Figures(Section):
    quantity: Quantity = "modulus"  # type: ignore[valid-type]
    """What pictures of states show: `modulus`, `intensity` (|u|²), `real`, `imag` or `phase`."""
    level: Positive | None = None
    """The level of isosurfaces in 3D. Left out: half of the largest value."""
    observables: OneOrMore[str] | None = None
    """Which to draw. Left out: a choice that suits the study."""

    def require_suited_to(self, dimensions: int) -> None:
        if self.quantity == "phase" and dimensions == 3:
            raise SpecError("a phase wraps round, so it has no isosurface; use `real`", "quantity")
