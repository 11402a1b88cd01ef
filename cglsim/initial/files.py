"""Initial states from files. No reader unpickles or executes anything."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cglsim.space.regrid import regrid
from cglsim.spec.domain import AxisSpec
from cglsim.spec.errors import SpecError, brief, located, suggestion
from cglsim.spec.initial import InitialFile
from cglsim.spec.run import RunSpec
from cglsim.spec.tables import read_rows, with_point
from cglsim.store.format import RunData

_LARGEST_TEXT = 2**30
_NOT_STATES = ("x", "y", "z", "t", "time")


def read_state(source: InitialFile, spec: RunSpec) -> np.ndarray:
    """Shape (1 or fields, *grid)."""
    path = Path(source.path)
    with located("initial.file"):
        try:
            if path.is_dir():
                from cglsim.store.opening import read_store

                values = state_from_run(read_store(path), spec, source.variable, source.time)
            else:
                reader = _READERS.get(path.suffix.lower(), _read_text)
                if source.time is not None and reader is not _read_netcdf:
                    raise SpecError("only a store or a netCDF file has times to choose from")
                values = _choose(reader(path, source, spec), source.variable, spec)
            return as_state(values, spec)
        except SpecError as error:
            raise SpecError(f"{path}: {error.problem}") from None
        except MemoryError:
            raise SpecError(f"{path}: it declares more data than fits in memory") from None
        except Exception as error:  # each library has its own errors for a broken file
            raise SpecError(f"{path}: cannot read it: {error}") from None


def as_state(values: Any, spec: RunSpec) -> np.ndarray:
    """Check an array of the grid's shape, or one per field, and give it a field dimension."""
    try:
        values = np.asarray(values)
    except ValueError:
        raise SpecError("the arrays of the fields differ in shape") from None
    if values.dtype.kind not in "iufc":
        raise SpecError(f"expected numbers, not {values.dtype}")
    fields = spec.equation.fields
    for count in (1, fields):
        # MATLAB and text files have no 1D arrays, only rows and columns.
        if [n for n in values.shape if n > 1] == [n for n in (count, *spec.shape) if n > 1]:
            if not np.isfinite(values).all():
                raise SpecError("the state holds NaN or infinity")
            return np.asarray(values.reshape(count, *spec.shape))
    wanted = f"{spec.shape}" + f", or {(fields, *spec.shape)} for all fields" * (fields > 1)
    hint = "; transpose it, so that x is the first index" * (values.shape == spec.shape[::-1])
    raise SpecError(f"the state has shape {values.shape}, and the grid needs {wanted}{hint}")


def state_from_run(
    run: RunData, spec: RunSpec, names: tuple[str, ...] | None = None, time: float | None = None
) -> np.ndarray:
    """A snapshot of another run, on this run's grid."""
    if time is None and run.attrs["status"] != "ok":
        raise SpecError("that run diverged; name the `time` of the snapshot to start from")
    index = _time_index(np.asarray(run["time"][:]), time)
    for name in set(names or ()).difference(run.attrs["fields"]):
        raise SpecError(f"it has no field `{name}`; {suggestion(name, run.attrs['fields'])}")
    state = np.stack([run[name][index] for name in names or run.attrs["fields"]])
    if len(state) not in (1, spec.equation.fields):
        raise SpecError(f"it has {len(state)} fields; choose with `variable`")
    domain = json.loads(run.attrs["spec"])["domain"]
    axes = [
        AxisSpec.read(axis).build() for axis in (domain if isinstance(domain, list) else [domain])
    ]
    try:
        return regrid(state, axes, spec.axes())
    except ValueError as error:
        raise SpecError(f"that run does not fit this grid: {error}") from None


def _time_index(times: np.ndarray, time: float | None) -> int:
    index = times.size - 1 if time is None else int(np.abs(times - time).argmin())
    if time is not None and abs(times[index] - time) > 1e-9 * times.max():
        raise SpecError(f"it has no snapshot at {time:g}; the nearest is at {times[index]:.10g}")
    return index


def _choose(arrays: Mapping[str, Any], names: tuple[str, ...] | None, spec: RunSpec) -> np.ndarray:
    arrays = dict(arrays)
    for name in [name.removesuffix("_real") for name in arrays if name.endswith("_real")]:
        if f"{name}_imag" in arrays:
            arrays[name] = arrays.pop(f"{name}_real") + 1j * arrays.pop(f"{name}_imag")
    for name, axis in zip(spec.coordinates, spec.axes(), strict=True):
        nodes = np.ravel(arrays.get(name, ()))
        if nodes.size == axis.points and np.abs(nodes - axis.nodes).max() > 1e-5 * axis.length:
            raise SpecError(
                f"its {name} values are not this grid's nodes, which run from "
                f"{axis.nodes[0]:.8g} to {axis.nodes[-1]:.8g}"
            )
    candidates = [name for name in arrays if name not in _NOT_STATES]
    if names is None:
        named = set(spec.field_names) <= set(candidates)
        if not named and len(candidates) != 1:
            raise SpecError(f"it holds {brief(candidates)}; choose with `variable`")
        names = tuple(spec.field_names if named else candidates)
    for name in set(names).difference(arrays):
        raise SpecError(f"it has no array `{name}`; {suggestion(name, candidates)}")
    return np.asarray(arrays[names[0]]) if len(names) == 1 else np.stack([arrays[n] for n in names])


def _read_numpy(path: Path, _source: InitialFile, _spec: RunSpec) -> Mapping[str, Any]:
    try:
        content = np.load(path, allow_pickle=False)
        if isinstance(content, np.ndarray):
            return {"u": content}
        with content:
            return dict(content)
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        raise SpecError(
            "it is not a plain NumPy array of numbers; pickles are never read"
        ) from None


def _read_matlab(path: Path, _source: InitialFile, _spec: RunSpec) -> Mapping[str, Any]:
    from scipy.io import loadmat

    try:
        content = loadmat(path)
    except NotImplementedError:
        raise SpecError("it is a MATLAB v7.3 file; save it with the option '-v7'") from None
    return _last_exported(content) if "cglsim_version" in content else _numeric(content)


def _numeric(content: Mapping[str, Any]) -> dict[str, np.ndarray]:
    return {
        n: v for n, v in content.items() if isinstance(v, np.ndarray) and v.dtype.kind in "iufc"
    }


def _last_exported(content: Mapping[str, Any]) -> dict[str, np.ndarray]:
    fields = {name: content[name][-1] for name in str(content["fields"][0]).split()}
    return fields | {name: content[name] for name in "xyz" if name in content}


def _read_netcdf(path: Path, source: InitialFile, spec: RunSpec) -> Mapping[str, Any]:
    import xarray as xr

    with path.open("rb") as stream:
        engine = "scipy" if stream.read(3) == b"CDF" else "h5netcdf"
    if engine not in xr.backends.list_engines():
        raise SpecError("netCDF-4 needs the `formats` extra: pip install '.[formats]'")
    with xr.open_dataset(path, engine=engine, decode_times=False) as dataset:
        if "time" in dataset.dims:
            dataset = dataset.isel(time=_time_index(dataset["time"].values, source.time))
        elif source.time is not None:
            raise SpecError("it has no `time` to choose from")
        order = [name for name in spec.coordinates if name in dataset.dims]
        return {str(n): v.values for n, v in dataset.transpose(..., *order).variables.items()}


def _read_text(path: Path, _source: InitialFile, spec: RunSpec) -> Mapping[str, Any]:
    """The grid itself, or a row per point with x slowest: [coordinates,] real[, imaginary]."""
    rows = read_rows(path, _LARGEST_TEXT, lambda cells: all(_number(c) is not None for c in cells))
    if not rows:
        raise SpecError("it holds no rows of numbers")
    for line, cells in rows:
        for cell in (cell for cell in cells if _number(cell) is None):
            raise SpecError(f"line {line}: expected a number, not {brief(cell)}")
    table = np.array([[_number(cell) for cell in row.cells] for row in rows])
    if len(table) != spec.points or table.shape == spec.shape:
        return {"u": table}
    return _columns([column.reshape(spec.shape) for column in table.T], spec)


def _columns(columns: list[np.ndarray], spec: RunSpec) -> dict[str, np.ndarray]:
    count, arrays = len(spec.shape), {}
    lines = [np.moveaxis(c, k, 0).reshape(spec.shape[k], -1) for k, c in enumerate(columns[:count])]
    rising = all(
        (np.diff(line.real, axis=0) > 0).all() and (line == line[:, :1]).all() for line in lines
    )
    # Columns that rise along their own axes are taken for coordinates, and checked as such.
    if rising and len(columns) > count:
        arrays = {name: line[:, 0].real for name, line in zip(spec.coordinates, lines, strict=True)}
        columns = columns[count:]
    if len(columns) > 2 or (len(columns) == 2 and any(column.imag.any() for column in columns)):
        raise SpecError("expected the columns [coordinates,] real[, imaginary], with x slowest")
    return arrays | {"u": columns[0] if len(columns) == 1 else columns[0] + 1j * columns[1]}


def _number(cell: str) -> complex | None:
    try:
        return complex(re.sub(r"(?<=\d)[dD](?=[-+\d])", "e", re.sub(r"i$", "j", with_point(cell))))
    except ValueError:
        return None


_READERS: dict[str, Callable[[Path, InitialFile, RunSpec], Mapping[str, Any]]] = {
    **dict.fromkeys((".npy", ".npz"), _read_numpy),
    **dict.fromkeys((".nc", ".nc4", ".cdf", ".netcdf"), _read_netcdf),
    ".mat": _read_matlab,
}
