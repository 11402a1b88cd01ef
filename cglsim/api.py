"""The functions behind `import cglsim`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cglsim.spec.errors import SpecError, brief, located
from cglsim.study.project import PROJECT

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import ArrayLike

PathLike = str | os.PathLike[str]


def simulate(
    spec: PathLike | Mapping[str, Any],
    *,
    initial: ArrayLike | None = None,
    store: PathLike | None = None,
    threads: int | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Run one simulation.

    Args:
        spec: A YAML or JSON file, or its content as a dict.
        initial: An array of the grid's shape, or one per field, in place of the spec's `initial`.
        store: Where to stream the result, as zarr. The same call resumes an interrupted run,
            and a later `time.end` continues a finished one. Without it the result is in memory.
        threads: How many to use at most. By default, all the cores that this process may use.
        overwrite: Whether to replace a different run that is in the store.

    Returns:
        The fields `u`, `v`, … over (time, x, y, z), and the observables over `sample`. Among the
        attributes are `status`, `seconds`, `regime` and `doubts`.

    Raises:
        SpecError: For bad input. A run that diverges is a result, with the status "diverged".
    """
    from cglsim.jobs.single import SingleRun

    if not isinstance(spec, str | os.PathLike | Mapping):
        raise SpecError(f"expected a path or a dict, not {brief(spec)}")
    single = SingleRun(spec if isinstance(spec, Mapping) else Path(spec), initial, threads)
    if store is None:
        return single.in_memory().to_dataset()
    single.to_store(Path(store), overwrite)
    return open_run(store)


def open_run(path: PathLike, /, **values: float | str) -> xr.Dataset:
    """Open a stored run, after checking that it is finished and whole.

    Args:
        path: A store, or a study's folder such as `results/phase_diagram`.
        values: For a sweep, the point, by the names of its columns: `beta1=2, beta3=0.5`.
    """
    from cglsim.store.opening import open_dataset

    path = Path(path)
    if values or (path / "sweep.zarr").exists() or path.name == "sweep.zarr":
        from cglsim.analysis.lookup import open_point

        with located(file=path):
            return open_point(path if path.name == "sweep.zarr" else path / "sweep.zarr", values)
    return open_dataset(path / "trajectory.zarr" if (path / "trajectory.zarr").exists() else path)


def steady_state(
    spec: PathLike | Mapping[str, Any],
    *,
    initial: ArrayLike | None = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Find a state u = U(x − ct)·exp(iωt) by Newton's method, stable or not, and its spectrum.

    Args:
        spec: A YAML or JSON file, or its content as a dict. Its run gives the first guess.
        initial: The guess itself, as for `simulate`. Nothing is run then, and `time` may be absent.
        threads: How many to use at most.

    Returns:
        The fields over the grid, and the `eigenvalues`, rightmost first and without those of the
        symmetries. Among the attributes are `frequency`, `speed`, `residual` and `growth_rate`.

    Raises:
        SpecError: For bad input; and with the residual, if the method does not converge.
    """
    from cglsim.jobs.single import SingleRun
    from cglsim.jobs.steady import find_steady_state

    source = spec if isinstance(spec, Mapping) else Path(spec)
    return find_steady_state(SingleRun(source, initial, threads, stepped=initial is None).run)


def snakefile() -> str:
    """The path of the workflow, for Snakemake's `include:` or `module`."""
    return str(PROJECT / "workflow" / "Snakefile")
