"""The line of growth rate 0 on the regime map, through the crossings that the sweep found."""

from __future__ import annotations

import itertools
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from cglsim.report.sweep_layout import SweepLayout

_STYLE: dict[str, Any] = {"color": "black", "linewidth": 1.3}


def draw_stability_line(ax: Any, layout: SweepLayout, rows: pd.DataFrame) -> dict[str, Line2D]:
    """Returns its entry in the legend, if there is a line."""
    x, y = layout.x, layout.y
    cell_of = dict(
        zip(rows.run, np.column_stack([x.cell(rows[x.name]), y.cell(rows[y.name])]), strict=True)
    )
    # Each crossing lies on a side of the two squares of centres that share its pair of cells.
    squares: dict[tuple[int, ...], dict[tuple[int, ...], np.ndarray]] = defaultdict(dict)
    for first, second, share in [] if layout.scattered else layout.crossings:
        if (
            first in cell_of
            and second in cell_of
            and np.abs(step := cell_of[second] - cell_of[first]).sum() == 1
        ):
            a, b = (
                np.array([x.centres[i], y.centres[j]]) for i, j in (cell_of[first], cell_of[second])
            )
            low = np.minimum(cell_of[first], cell_of[second])
            for square in (low, low - np.abs(step[::-1])):
                squares[tuple(square)][(*low, abs(step[0]))] = a + share * (b - a)
    if not squares:
        return {}
    points = np.unique([p for sides in squares.values() for p in sides.values()], axis=0)
    if y.centres.size == 1 or not (x.numeric and y.numeric):
        # With no second number there is nothing to join: a crossing is a tick across its row.
        across = np.array([0, 0.5] if x.numeric else [0.5, 0])
        segments = [(point - across, point + across) for point in points]
    else:
        pairs = (
            itertools.combinations(sides.values(), 2)
            for sides in squares.values()
            if len(sides) == 2
        )
        segments = list(itertools.chain.from_iterable(pairs))
        ax.plot(*points.T, ".", color=_STYLE["color"], markersize=2)
    ax.add_collection(LineCollection(segments, capstyle="round", **_STYLE), autolim=False)
    return {"growth rate 0": Line2D([], [], **_STYLE)}
