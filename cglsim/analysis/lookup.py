"""Finding the run at one point of a sweep."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from cglsim.spec.errors import SpecError, brief, suggestion
from cglsim.store.opening import open_dataset, read_attrs
from cglsim.store.run_cache import RunCache


def open_point(path: Path, values: Mapping[str, float | str]) -> xr.Dataset:
    read_attrs(path)
    sweep = xr.open_zarr(path, chunks=None)
    names, chosen = list(map(str, sweep.coords)), xr.ones_like(sweep["run"], bool)
    for name, value in values.items():
        if name not in names:
            raise SpecError(f"it is not swept; {suggestion(name, names)}", name)
        chosen = chosen & _matches(sweep[name], value)
    found = np.argwhere(chosen.transpose(*sweep["run"].dims).values)
    if len(found) != 1:
        missing = [
            str(dim) for dim in sweep["run"].dims if dim not in values and sweep.sizes[dim] > 1
        ]
        raise SpecError(f"{len(found)} points match; give {', '.join(missing) or 'other values'}")
    point = sweep.isel(dict(zip(sweep["run"].dims, found[0], strict=True)))
    words = {
        name: str(point[name].values) for name in ("run", "status", "message", "regime", "doubts")
    }
    if words["status"] == "failed":
        raise SpecError(f"this point failed: {words['message']}")
    cache = RunCache(path.resolve().parents[1])
    run = cache.get(words["run"])
    dataset = (
        run.to_dataset()
        if cache.is_packed(words["run"])
        else open_dataset(cache.store_path(words["run"]))
    )
    return dataset.assign_attrs(regime=words["regime"], doubts=words["doubts"])


def _matches(coordinate: xr.DataArray, value: float | str) -> xr.DataArray:
    options, key = coordinate.values, str(coordinate.name)
    if options.dtype.kind not in "iuf" or isinstance(value, str):
        same = np.array([str(option) == str(value) for option in options])
        hint = suggestion(value, dict.fromkeys(map(str, options)))
    else:
        same = np.isclose(options, value, rtol=1e-9, atol=0)
        # Figures and the page show six digits.
        same = same if same.any() else np.array([float(f"{o:.6g}") == value for o in options])
        hint = f"the nearest is {options[np.abs(options - value).argmin()]:.12g}"
    if not same.any():
        raise SpecError(f"no point has the value {brief(value)}; {hint}", key)
    return coordinate.copy(data=same)
