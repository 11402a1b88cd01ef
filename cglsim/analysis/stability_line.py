"""Where, between two neighbouring points of a sweep, a stable state loses its stability."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from cglsim.spec.errors import SpecError
from cglsim.store.run_cache import Address, Reader
from cglsim.study.study import Point, Study

Crossing = tuple[str, str, float]  # two runs, and how far from the first to the second
_WAVES = ("uniform", "plane_wave", "decayed")


def crossings(
    study: Study, table: pd.DataFrame, addresses: Mapping[str, Address]
) -> list[Crossing]:
    if "growth_rate" not in table:
        return []
    rates, names, found = table.growth_rate.to_numpy(), table.run.tolist(), []
    stable, is_wave = (
        rates < -table.growth_rate_error.to_numpy(),
        table.regime.isin(_WAVES).to_numpy(),
    )
    with Reader() as reader:
        for a, b in _neighbours(study):
            if not stable[a] or stable[b] or (is_wave[b] and not rates[b] > 0):
                continue
            if is_wave[a]:
                u = reader.read(addresses[names[a]]).final_state() * (table.regime[a] != "decayed")
                share = _root(study, study.points[a], study.points[b], u.astype(complex))
            else:
                share = rates[a] / (rates[a] - rates[b]) if rates[b] > 0 else math.nan
            if not math.isnan(share):
                found.append((names[a], names[b], float(share)))
    return found


def _neighbours(study: Study) -> Iterator[tuple[int, int]]:
    """Pairs of rows, both ways round, that differ by one step of a key of the equation."""
    assert study.sweep is not None
    rows = {point.index: row for row, point in enumerate(study.points)}
    for number, factor in enumerate(study.sweep.factors):
        values = next(iter(factor.columns.values()))
        physical = any(
            key.startswith(("equation", "parameters", "domain")) for key in factor.columns
        )
        words = any(isinstance(column[0], str) for column in factor.columns.values())
        if factor.dimension or words or not physical:
            continue
        order = np.argsort(values).tolist()
        following = dict(zip(order, order[1:], strict=False))
        for index, row in rows.items():
            if index[number] in following:
                other = rows[(*index[:number], following[index[number]], *index[number + 1 :])]
                yield from ((row, other), (other, row))


def _root(study: Study, a: Point, b: Point, u: np.ndarray) -> float:
    """A wave's growth rate has a kink at 0, so interpolating it would miss; but it costs little."""
    from scipy.optimize import brentq

    from cglsim.compute.machine import blas_on_one_thread
    from cglsim.stability.blocks import spectrum_by_blocks
    from cglsim.stability.newton import nearest_wave, newton
    from cglsim.system.operator import Operator
    from cglsim.system.symmetries import symmetries_of

    assert study.sweep is not None
    ends = (
        study.sweep.values(a.index[: len(study.sweep.factors)]),
        study.sweep.values(b.index[: len(study.sweep.factors)]),
    )

    def growth_rate(share: float) -> float:
        between = {
            key: v if v == ends[1][key] else (1 - share) * float(v) + share * float(ends[1][key])
            for key, v in ends[0].items()
        }
        operator = Operator(study.spec_at(between))
        symmetries = symmetries_of(operator)
        frame, converged = newton(operator, symmetries, nearest_wave(symmetries, u), 200)
        if not (converged and (spectrum := spectrum_by_blocks(frame))):
            raise ValueError("the wave does not reach that far")
        return spectrum.growth_rate

    if a.spec.shape != b.spec.shape:
        return math.nan
    try:
        with blas_on_one_thread():
            return float(brentq(growth_rate, 0, 1, xtol=1e-6))
    except (SpecError, ValueError):  # or it is stable at both ends
        return math.nan
