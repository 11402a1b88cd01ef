"""The names of the observables."""

from __future__ import annotations

OBSERVABLES = {
    "mass": "∫|u|²",
    "min_abs": "min |u|",
    "max_abs": "max |u|",
    "winding": "winding number",
    "phase_slips": "zeros of u",
    "defects": "defects",
    "pulse_centre": "pulse centre in x",
    "pulse_width": "pulse width in x",
    "pulse_centre_y": "pulse centre in y",
    "pulse_width_y": "pulse width in y",
    "pulse_centre_z": "pulse centre in z",
    "pulse_width_z": "pulse width in z",
    "correlation_length": "correlation length",
    "coherence": "share of |u|² in the uniform mode",
    "modulus_change": "change of |u| between samples",
    "occupancy": "occupied share of the domain",
    "edge_level": "|u| at the edge over its peak",
    "spectral_tail": "spectral tail",
}
# A table of runs has these beside them.
SUMMARIES = {
    "mass_min": "least ∫|u|²",
    "mass_max": "greatest ∫|u|²",
    "lyapunov": "largest Lyapunov exponent",
}
# What a verdict rests on. A run has them as attributes too.
MEASUREMENTS = {
    "stopped_at": "time at which it stopped",
    "step_error": "error of the steps",
    "step_change": "change with half the step",
    "defect_density": "defect density",
    "frequency": "frequency",
    "speed": "speed in x",
    "speed_y": "speed in y",
    "speed_z": "speed in z",
    "period": "period",
    "growth_rate": "growth rate",
    "growth_rate_error": "error of the growth rate",
    "lyapunov": SUMMARIES["lyapunov"],
    "lyapunov_error": "error of the Lyapunov exponent",
    "kaplan_yorke": "Kaplan–Yorke dimension",
}


def observables_of(dimensions: int) -> list[str]:
    absent = ("defects",) if dimensions == 1 else ("winding", "phase_slips")
    endings = (*absent, *("_y", "_z")[dimensions - 1 :])
    return [name for name in OBSERVABLES if not name.endswith(endings)]


def of_field(name: str, field: str) -> str:
    """`mass` for u, `mass_v` for v."""
    return name if field == "u" else f"{name}_{field}"


def describe(name: str) -> str:
    if name.startswith("measured_"):
        return f"measured {describe(name.removeprefix('measured_'))}"
    known, (stem, _, field) = OBSERVABLES | SUMMARIES | MEASUREMENTS, name.rpartition("_")
    if name not in known and stem in known:
        return (
            known[stem].replace("|u|", f"|{field}|")
            if "|u|" in known[stem]
            else f"{known[stem]} of {field}"
        )
    return known.get(name, name)
