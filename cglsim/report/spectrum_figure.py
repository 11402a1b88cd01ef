"""The eigenvalues about a steady state, in the complex plane."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from cglsim.report.look import Look
from cglsim.report.style import BLUE, GREY, RED, Drawing
from cglsim.store.evidence import Evidence
from cglsim.store.format import RunData


def draw_spectrum(ax: Any, eigenvalues: np.ndarray, error: float = 0.0) -> None:
    """Those that grow, beyond the error, are red."""
    ax.axvline(0, color=GREY, linewidth=0.6)
    growing = eigenvalues.real > error
    for chosen, colour in ((~growing, BLUE), (growing, RED)):
        ax.plot(eigenvalues[chosen].real, eigenvalues[chosen].imag, ".", color=colour)
    ax.set(xlabel="Re λ", ylabel="Im λ")


def eigenvalue_drawings(run: RunData, look: Look) -> Iterator[Drawing]:
    steady = Evidence.of(run.attrs).steady
    if steady is None or "growth_rate" not in run.attrs:
        return
    figure, (ax,) = look.panels(1, 1, 3.0, 4.2)
    draw_spectrum(ax, np.array(steady.eigenvalues) @ [1, 1j], steady.growth_error)
    look.axis(ax, "x", "growth_rate", "Re λ")
    look.axis(ax, "y", "frequency", "Im λ")
    shown = f" The {len(steady.eigenvalues)} rightmost are shown, without the neutral modes."
    yield look.drawing("eigenvalues", figure, "The eigenvalues about the steady state.", shown)
