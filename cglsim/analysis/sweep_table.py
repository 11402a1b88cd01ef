"""One row for each point of a sweep, and the same as a labelled dataset."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cglsim.analysis.scheduler import Scheduler
from cglsim.spec.equation import Equation
from cglsim.spec.observable_names import describe
from cglsim.spec.settings import Settings
from cglsim.store.files import replacing_folder
from cglsim.store.format import provenance
from cglsim.store.run_cache import Address, Reader
from cglsim.study.study import Study
from cglsim.verdict.judging import judge

_WORDS = ["status", "regime", "doubts", "motion"]
_LAST = ["seconds", "diverged_at", "message", "run", "reason", "advice"]


def sweep_table(
    study: Study, addresses: Mapping[str, Address], errors: Mapping[str, str], scheduler: Scheduler
) -> pd.DataFrame:
    names = [[task.name for task in (p.run, p.half_step) if task] for p in study.points]
    wanted = [[addresses.get(name) for name in group] for group in names]
    rows = scheduler.map_batches(_judge, wanted, 256, study.settings.as_written())
    for row, group in zip(rows, names, strict=True):
        row["run"] = group[0]
        row["message"] = next((errors[name] for name in group if name in errors), row["message"])
    table = pd.DataFrame(rows)
    if not np.isnan(criterion := [_benjamin_feir(p.spec.equation) for p in study.points]).all():
        table["benjamin_feir"] = criterion
    observables = [name for name in table if name not in (*_WORDS, *_LAST)]
    swept = pd.DataFrame([point.values for point in study.points])
    # A parameter may be called `period` or `speed`, and then the name is its own.
    table = table[[*_WORDS, *observables, *_LAST]].rename(
        columns={n: f"measured_{n}" for n in swept}
    )
    return pd.concat([swept, table], axis=1)


def _judge(points: Sequence[list[Address | None]], written: dict[str, Any]) -> list[dict[str, Any]]:
    settings, rows = Settings.read(written), []
    with Reader() as reader:
        for addresses in points:
            row: dict[str, Any] = {"status": "failed", "regime": "undecided", "doubts": ""}
            row |= {
                "message": "",
                "motion": "unknown",
                "reason": "",
                "advice": "",
                "seconds": np.nan,
                "diverged_at": np.nan,
            }
            rows.append(row)
            if all(addresses):
                run, *finer = map(reader.read, filter(None, addresses))
                verdict = judge(run, settings, *finer)
                row |= {name: run.attrs[name] for name in row if name in run.attrs}
                row |= verdict.as_row()
    return rows


def _benjamin_feir(equation: Equation) -> float:
    """Positive where the uniform state is unstable. NaN but for the plain cubic equation."""
    plain = equation.fields == equation.degree() == 1 and not equation.is_fractional()
    diffusion, cubic = equation.diffusion()[0], equation.polynomial()[0, 0]
    if (
        not plain
        or equation.potential
        or equation.forcing
        or equation.term
        or equation.symbol
        or equation.mass
        or not equation.alpha2[0] > 0 > cubic.real
    ):
        return np.nan
    return float(diffusion.real * cubic.real + diffusion.imag * cubic.imag)


def sweep_dataset(study: Study, table: pd.DataFrame) -> xr.Dataset:
    sweep = study.sweep
    assert sweep is not None
    dims = [sweep.dimension(factor) for factor in sweep.factors]
    coordinates: dict[str, Any] = {}
    for dim, factor in zip(dims, sweep.factors, strict=True):
        coordinates[dim] = np.arange(len(factor))
        for key, values in factor.columns.items():
            attrs = {"key": key, "scale": "log" if key in factor.logarithmic else "linear"}
            coordinates[sweep.names[key]] = (dim, _array(values), attrs)
    if sweep.continued is not None:
        dims.append("direction")
        coordinates["direction"] = ("direction", _array(["up", "down"]), {"key": "direction"})
    indices = np.array([point.index for point in study.points])
    shape = tuple(indices.max(axis=0) + 1)
    order = np.ravel_multi_index(tuple(indices.T), shape).argsort()
    variables = {
        name: (
            dims,
            _array(table[name].tolist())[order].reshape(shape),
            {"long_name": describe(name)},
        )
        for name in table
        if name not in coordinates
    }
    attrs = provenance() | {
        "study": study.name,
        "settings": json.dumps(study.settings.as_written()),
        "custom": " ".join(study.points[0].spec.observables.custom),
    }
    swept = list(study.points[0].values)
    return xr.Dataset(variables, coordinates, attrs | {"swept": swept})


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    with replacing_folder(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        dataset.to_zarr(draft)


def _array(values: Sequence[Any]) -> np.ndarray:
    return np.array(values, object if isinstance(values[0], str) else None)
