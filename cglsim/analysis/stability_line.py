"""Where, between two neighbouring points of a sweep, a stable state loses its stability."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cglsim.analysis.scheduler import Scheduler
from cglsim.spec.errors import SpecError
from cglsim.store.run_cache import Address, Reader
from cglsim.study.keys import Value
from cglsim.study.study import Study
from cglsim.study.sweep import Factor

Crossing = tuple[str, str, float]  # two runs, and how far from the first to the second
_WAVES = ("uniform", "plane_wave", "decayed")
_SHARE_OF_THE_MAP = 1e-3  # on a refined one: how closely the line is placed


class _Pair(NamedTuple):
    """Two neighbours, of which the first is at a stable wave or at 0."""

    ends: tuple[dict[str, Value], dict[str, Value]]
    rates: tuple[float, float]  # in the table, where the second may be of another state
    address: Address
    decayed: bool
    tolerance: float


def crossings(
    study: Study, table: pd.DataFrame, addresses: Mapping[str, Address], scheduler: Scheduler
) -> list[Crossing]:
    if "growth_rate" not in table:
        return []
    assert study.sweep is not None
    rates, names, regimes = table.growth_rate.to_numpy(), table.run.tolist(), table.regime.tolist()
    stable, factors = rates < -table.growth_rate_error.to_numpy(), study.sweep.factors
    shares, waves = {}, {}
    for a, b, factor in _neighbours(study):
        if not stable[a] or stable[b] or (regimes[b] in _WAVES and not rates[b] > 0):
            continue
        if regimes[a] not in _WAVES:
            shares[a, b] = rates[a] / (rates[a] - rates[b]) if rates[b] > 0 else math.nan
        elif study.points[a].spec.shape == study.points[b].spec.shape:
            first, second = (
                study.sweep.values(study.points[n].index[: len(factors)]) for n in (a, b)
            )
            tolerance = 1e-6 if factor.stride == 1 else _SHARE_OF_THE_MAP * len(factor)
            known = (rates[a], rates[b]), addresses[names[a]], regimes[a] == "decayed"
            waves[a, b] = _Pair((first, second), *known, tolerance)
    bare = dataclasses.replace(study, points=[], branch=None, trajectory=None)
    shares |= dict(
        zip(waves, scheduler.map_batches(_roots, list(waves.values()), 16, bare), strict=True)
    )
    return [(names[a], names[b], float(s)) for (a, b), s in shares.items() if not math.isnan(s)]


def _neighbours(study: Study) -> Iterator[tuple[int, int, Factor]]:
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
            beside = (*index[:number], following.get(index[number]), *index[number + 1 :])
            if beside in rows:
                yield from ((row, rows[beside], factor), (rows[beside], row, factor))


def _roots(pairs: Sequence[_Pair], study: Study) -> list[float]:
    with Reader() as reader:
        states = (reader.read(pair.address).final_state() * (not pair.decayed) for pair in pairs)
        return [
            _root(study, pair, u.astype(complex)) for pair, u in zip(pairs, states, strict=True)
        ]


def _root(study: Study, pair: _Pair, u: np.ndarray) -> float:
    """A wave's growth rate has a kink at 0, so interpolating it would miss; but it costs little."""
    from scipy.optimize import brentq

    from cglsim.compute.machine import blas_on_one_thread
    from cglsim.dynamics.symmetries import Symmetries, symmetries_of
    from cglsim.stability.blocks import spectrum_by_blocks
    from cglsim.stability.newton import nearest_wave, newton
    from cglsim.system.operator import Operator

    ends, measured, inner = pair.ends, list[float](), list[Symmetries]()

    def growth_rate(share: float) -> float:
        between = {
            key: v if v == ends[1][key] else (1 - share) * float(v) + share * float(ends[1][key])
            for key, v in ends[0].items()
        }
        operator = Operator(study.spec_at(between))
        # An end may have more symmetries than the points between, which all have the same.
        symmetries = inner[0] if inner and share < 1 else symmetries_of(operator)
        inner.extend([symmetries] * (share < 1))
        frame, converged = newton(operator, symmetries, nearest_wave(symmetries, u), 200)
        if not (converged and (spectrum := spectrum_by_blocks(frame))):
            raise ValueError("the wave does not reach that far")
        measured.append(spectrum.growth_rate)
        return spectrum.growth_rate

    try:
        with blas_on_one_thread():
            given = {0: pair.rates[0]} | ({1: pair.rates[1]} if pair.rates[1] > 0 else {})
            root = brentq(lambda s: given.get(s) or growth_rate(s), 0, 1, xtol=pair.tolerance)
            crosses = max(measured, default=-1) >= 0 or growth_rate(1) > 0
            return float(root) if crosses else math.nan
    except (SpecError, ValueError):  # or it is stable at both ends
        return math.nan
