"""The eigenvalues of K, from those of its axes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cglsim.spec.equation import Equation


def eigenvalues_of_k(
    equation: Equation, dimensions: int, along: Callable[[int, int, complex, float], np.ndarray]
) -> np.ndarray:
    """Shape (fields, …). `along(field, axis, diffusion, drift)` gives those of diffusion·∂² + drift·∂."""

    def total(field: int, diffusion: complex, drift: float) -> np.ndarray:
        parts = [along(field, n, diffusion, 0.0 if n else drift) for n in range(dimensions)]
        return np.asarray(sum(np.meshgrid(*parts, indexing="ij", sparse=True)), complex)

    def of_field(field: int) -> np.ndarray:
        diffusion, drift = equation.diffusion()[field], equation.drift()[field]
        power, gain = (equation.per_field(name)[field] for name in ("laplacian_power", "alpha2"))
        if power == 1:
            return total(field, diffusion, drift) + gain
        return -diffusion * total(field, -1.0, 0.0) ** power + total(field, 0.0, drift) + gain

    return np.stack([of_field(field) for field in range(equation.fields)])
