"""The `domain` section: one entry per axis."""

from __future__ import annotations

import functools
import math
from typing import Self

from pydantic import model_validator

from cglsim.space import BASES, Axis, Ends
from cglsim.spec.errors import SpecError
from cglsim.spec.values import Count, OneOrMore, Real, Section, one_of

Boundary = one_of(("periodic", "dirichlet", "neumann"), "boundary")
Basis = one_of(BASES, "basis")
_DEFAULT_BASIS = {"periodic": "fourier", "bounded": "differences"}


class AxisSpec(Section):
    interval: tuple[Real, Real]
    """[a, b]. With `hermite`, the places of the outermost nodes."""
    points: Count
    """The number of unknowns along the axis."""
    boundary: OneOrMore[Boundary] | None = None  # type: ignore[valid-type]
    """`periodic`, `dirichlet`, `neumann`, or [left, right]. Left out with `hermite`."""
    basis: Basis | None = None  # type: ignore[valid-type]
    """`fourier` if periodic and `differences` if not; or `chebyshev`, or `hermite`."""

    @model_validator(mode="after")
    def _settle(self) -> Self:
        start, stop = self.interval
        if not start < stop:
            raise SpecError(
                f"[{start:g}, {stop:g}] is empty; write the lower end first", "interval"
            )
        if not (1e-12 * max(abs(start), abs(stop), 1e-88) < stop - start < 1e100):
            raise SpecError("its length is beyond what doubles resolve; rescale x", "interval")
        extent = self._settle_boundary()
        self.basis = self.basis or _DEFAULT_BASIS.get(extent)  # type: ignore[assignment]
        kind = BASES.get(self.basis or "")
        if kind is None or (extent == "infinite" != kind.extent):
            raise SpecError("this is missing; write periodic, dirichlet or neumann", "boundary")
        if kind.extent != extent:
            fix = "leave `boundary` out" if kind.extent == "infinite" else "change one of them"
            raise SpecError(
                f"`{self.basis}` is for {kind.extent} axes, but the boundary makes this one "
                f"{extent}; {fix}",
                "basis",
            )
        fewest, most = kind.point_limits
        if not fewest <= self.points <= most:
            raise SpecError(
                f"`{self.basis}` needs at least {fewest} points, and takes at most {most}; "
                f"this axis has {self.points}",
                "points",
            )
        return self

    def _settle_boundary(self) -> str:
        if self.boundary is None:
            return "infinite"
        if len(self.boundary) > 2:
            raise SpecError("an axis has two ends", "boundary")
        self.boundary = tuple(dict.fromkeys(self.boundary))
        if "periodic" in self.boundary and len(self.boundary) > 1:
            raise SpecError("an axis is periodic at both ends or at neither", "boundary")
        return "periodic" if "periodic" in self.boundary else "bounded"

    def build(self) -> Axis:
        ends = self.boundary and (self.boundary[0], self.boundary[-1])
        return _axis(self.basis, self.interval, self.points, ends)


@functools.lru_cache(maxsize=32)
def _axis(basis: str, interval: tuple[float, float], points: int, ends: Ends | None) -> Axis:
    return BASES[basis](interval, points, ends)


def check_grid(domain: tuple[AxisSpec, ...]) -> None:
    if len(domain) > 3:
        raise SpecError(f"there may be three axes, not {len(domain)}", "domain")
    points = math.prod(axis.points for axis in domain)
    if points > 2**35:
        raise SpecError(
            f"{points:.3g} grid points would need {points * 64 / 2**40:.3g} TiB of memory; "
            "the limit is 2^35 points",
            "domain",
        )
