"""`cglsim.steady_state`."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import numpy as np

from cglsim.compute.machine import blas_on_one_thread
from cglsim.dynamics.symmetries import symmetries_of
from cglsim.simulation.running import Run
from cglsim.spec.errors import SpecError
from cglsim.spec.observable_names import of_field
from cglsim.stability.grid_error import checked_spectrum
from cglsim.stability.newton import nearest_wave, newton
from cglsim.store.format import RunData
from cglsim.system.operator import Operator

if TYPE_CHECKING:
    import xarray as xr

_ON_A_WAVE = 0.02


def find_steady_state(run: Run) -> xr.Dataset:
    spec = run.spec
    if not spec.is_autonomous():
        raise SpecError("with noise, or a term in t, no state is steady", "equation")
    start = _guess(run)
    with blas_on_one_thread():
        operator = Operator(spec, run.threads)
        symmetries, size = symmetries_of(operator), np.abs(start).max() or 1
        wave = nearest_wave(symmetries, start)
        # Beside a wave, the shift and the phase are all but the same symmetry, which slows Newton.
        frame, converged = newton(
            operator, symmetries, wave if np.abs(wave - start).max() < _ON_A_WAVE * size else start
        )
        if not converged:
            raise SpecError(
                f"Newton's method did not converge: the residual stays at {frame.misfit:.2g}. "
                "No steady or travelling state is near; start from a closer guess"
            )
        spectrum = checked_spectrum(frame)
        speeds = dict(zip(("speed", "speed_y", "speed_z"), frame.real_speeds(), strict=False))
    fields = dict(zip(spec.field_names, frame.u, strict=True))
    numbers = {
        **{
            of_field("frequency", n): w
            for n, w in zip(fields, frame.real_frequencies(), strict=True)
        },
        **speeds,
        **{
            of_field("mass", name): mass
            for name, mass in zip(fields, spec.masses(frame.u), strict=True)
        },
        "residual": frame.misfit,
        "growth_rate": spectrum.growth_rate,
        "growth_rate_error": spectrum.error,
        "distance": np.abs(frame.u - start).max() / size,
    }
    variables = {name: (spec.coordinates, values) for name, values in fields.items()}
    variables |= {n: ((n,), a.nodes) for n, a in zip(spec.coordinates, spec.axes(), strict=True)}
    variables["eigenvalues"] = (("mode",), spectrum.eigenvalues)
    attrs = {name: float(value) for name, value in numbers.items()}
    return RunData(variables, attrs | {"spec": json.dumps(spec.as_written())}).to_dataset()


def _guess(run: Run) -> np.ndarray:
    if run.initial is not None:
        return np.array(
            np.broadcast_to(run.initial, (run.spec.equation.fields, *run.spec.shape)), complex
        )
    run.checked = False
    result = run.in_memory()
    if result.attrs["status"] != "ok":
        raise SpecError(
            f"the run diverged at t = {result.attrs['diverged_at']:.6g}, so it gives no guess"
        )
    return result.final_state().astype(complex)
