"""The time of a step."""

from benchmarks.cases import (
    cubic,
    developed,
    distance,
    endless,
    ours,
    paper,
    repeated,
    side_by_side,
    solve,
)
from benchmarks.plain_numpy import PlainNumPy
from cglsim.system.discrete import DiscreteSystem

EXPONENTIALS = {"split4": (1, 1 / 2, 1 / 2), "if4": (1 / 2,) * 4}


def against_numpy():
    cases = {
        "256², Dirichlet": (paper("cubic_2d_dirichlet"), "split4", 0.06, 2),
        "256², periodic": (paper("cubic_2d_periodic"), "split4", 0.03, 2),
        "128³, Dirichlet–Neumann": (paper("cubic_3d_mixed"), "split4", 0.1, 2),
        "128³, necklace": (paper("necklace_3d"), "if4", 0.01, 2),
        "700 × 350, coupled": (paper("coupled_2d"), "if4", 0.006, 2),
        "512, one thread": (cubic(512, length=200), "split4", 0.05, 1),
    }
    for name, (problem, method, step, threads) in cases.items():
        spec, state = endless(problem, method, step), developed(problem)
        plain = PlainNumPy(spec, threads)
        assert (
            distance(solve(problem, state, method=method, end=step, steps=1)[0], plain.step(state))
            < 1e-12
        )
        times = side_by_side(
            {
                "numpy": repeated(plain.step, state),
                "one thread": ours(spec, state, 1),
                "cglsim": ours(spec, state, threads),
                "limit": _exponentials_alone(spec, state, threads),
                "single": ours(
                    endless(problem | {"precision": "single"}, method, step), state, threads
                ),
            }
        )
        yield {
            "Case": f"{name}; `{method}`",
            "NumPy (ms)": 1e3 * times["numpy"],
            "cglsim (ms)": 1e3 * times["cglsim"],
            "Speed-up": times["numpy"] / times["cglsim"],
            "Over the limit": times["cglsim"] / times["limit"],
            "Gain of 2 threads": times["one thread"] / times["cglsim"] if threads > 1 else "",
            "Gain of single": times["cglsim"] / times["single"],
        }


def _exponentials_alone(spec, state, threads):
    """The FFTs or mode products of a step, and nothing else."""
    # Without the gain the state stays finite, and the work is the same.
    spec = spec.changed(equation=spec.equation.model_copy(update={"alpha2": (0.0,)}))
    system = DiscreteSystem(spec, threads)

    def formula(s, u, tau):
        for fraction in EXPONENTIALS[spec.time.method]:
            u = s.exp(fraction * tau, u)
        return u

    program, buffer = (
        system.program(formula, spec.time.step_length(), in_place=True),
        system.layout.pack(state),
    )
    return lambda steps: program.run(buffer, buffer, steps)


def threads_on_small_grids():
    for shape in (
        (512,),
        (64, 64),
        (128, 128),
        (160, 160),
        (24, 24, 24),
        (32, 32, 32),
        (64, 64, 64),
    ):
        problem = cubic(*shape, length=0.4 * shape[0])
        spec, state = endless(problem, "split4", 0.05), developed(problem)
        times = side_by_side(
            {threads: ours(spec, state, threads) for threads in (1, 2)}, seconds=0.05
        )
        used = DiscreteSystem(spec, 2).machine.threads
        yield {
            "Grid": " × ".join(map(str, shape)),
            "Threads used of 2": used,
            "Gain": times[1] / times[2],
        }
