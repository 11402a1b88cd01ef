"""The causes of the two rows that differ from the paper's."""

import numpy as np

from benchmarks.cases import distance, paper, solve
from cglsim.analysis.published import published_rows


def _published(experiment, method, steps):
    return (
        published_rows()
        .set_index(["experiment", "method", "steps"])
        .error[experiment, method, steps]
    )


def necklace_reference():
    """The paper's split4 errors all lack the error that split4 has at 3000 steps."""
    problem = paper("necklace_3d")
    reference = solve(problem, method="split4", end=5, steps=3000)[0]
    for method, steps in (("rk4", 1400), ("split4", 300), ("if4", 300)):
        error = distance(solve(problem, method=method, end=5, steps=steps)[0], reference)
        yield {
            "Row": f"`{method}`, {steps}",
            "Against `split4`, 3000": f"{error:.5e}",
            "Published": f"{_published('necklace_3d', method, steps):.5e}",
        }


def coupled_round_off():
    """The row at the stability limit, from starts that differ by round-off."""
    problem = paper("coupled_2d")
    start = solve(problem, method="if4", end=1e-30, steps=1)[0]
    line = problem | {"domain": problem["domain"][:1]}
    reference = solve(line, start[..., 0], end=3, tolerance=1e-11)[0][..., None]
    published = f"{_published('coupled_2d', 'rk4', 1062):.3e}"
    for size in (0, 1e-16, 1e-15, 1e-14):
        nudged = start * (1 + size * np.random.default_rng(0).normal(size=start.shape))
        state = solve(problem, nudged, method="rk4", end=3, steps=1062)[0]
        yield {
            "Relative noise on the start": f"{size:g}",
            "Error": f"{distance(state, reference):.3e}",
            "Variation along y": f"{distance(state, state.mean(axis=-1, keepdims=True)):.3e}",
            "Published": published,
        }
