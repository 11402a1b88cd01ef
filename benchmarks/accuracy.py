"""Time and steps to a given accuracy."""

import numpy as np

from benchmarks.cases import cubic, developed, distance, paper, solve


def necklace():
    problem = paper("necklace_3d")
    reference = solve(problem, end=5, tolerance=1e-10)[0]
    # The paper's if4 rows put 1e-9 just past 1600 steps.
    for stepping in ({"method": "if4", "steps": 1620}, {"method": "split8", "tolerance": 1.2e-8}):
        state, attrs = solve(problem, end=5, **stepping)
        row = {
            "Method": ", ".join(f"{key} {value}" for key, value in stepping.items()),
            "Steps": attrs["steps"],
        }
        yield row | {"Error": distance(state, reference), "Seconds": attrs["seconds"]}


def orders_at_walls():
    for boundary in ("periodic", "dirichlet", "neumann"):
        problem = cubic(256, boundary=boundary)
        start, row = developed(problem), {"Boundary": boundary}
        reference = solve(problem, start, method="rk4", end=4, steps=40000)[0]
        for method in ("split4", "split6", "split8"):
            errors = [
                distance(solve(problem, start, method=method, end=4, steps=n)[0], reference)
                for n in (20, 40, 80, 160)
            ]
            orders = ", ".join(f"{order:.1f}" for order in -np.diff(np.log2(errors)))
            row[f"`{method}`"] = f"{orders} ({errors[-1]:.0e})"
        yield row


def error_against_tolerance():
    coupled = paper("coupled_2d")
    problems = {
        "cubic, periodic": (cubic(256), 10),
        "cubic, Dirichlet": (cubic(256, boundary="dirichlet"), 10),
        "coupled solitons": (coupled | {"domain": coupled["domain"][:1]}, 3),
    }
    for name, (problem, end) in problems.items():
        start, row = developed(problem), {"Problem": name}
        reference = solve(problem, start, method="rk4", end=end, steps=60000)[0]
        for tolerance in (1e-4, 1e-6, 1e-8, 1e-10):
            state, attrs = solve(problem, start, method="split8", end=end, tolerance=tolerance)
            row[f"{tolerance:.0e}"] = f"{distance(state, reference):.0e} ({attrs['steps']})"
        yield row


def single_precision_floor():
    problem = cubic(128, 128, length=50)
    start = developed(problem)
    for steps in (10, 100, 1000):
        double, single = (
            solve(problem | {"precision": p}, start, end=2, steps=steps)[0]
            for p in ("double", "single")
        )
        yield {"Steps of `split4`": steps, "Distance from double": distance(single, double)}
