"""Maps and curves of a sweep's observables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cglsim.report.style import CYCLE, Drawing, panels, spread
from cglsim.report.sweep_layout import SweepLayout
from cglsim.spec.observable_names import describe

_MARKERS = "os^Dv<"
_SLIPS_NOTE = " Slips cancel between samples: for their rate, shorten `observables.every`."


def observables_to_draw(table: pd.DataFrame, asked: Sequence[str] | None) -> list[str]:
    usual = ["mass", "min_abs", "max_abs", "defects", "correlation_length", "lyapunov"]
    if table.regime.str.endswith("soliton").any():
        usual = ["mass_min", "mass_max", "max_abs", "pulse_width", "lyapunov"]
    return [name for name in asked or usual if name in table and table[name].notna().any()]


def observable_drawings(layout: SweepLayout, names: list[str]) -> Iterator[Drawing]:
    slices, note = layout.panels()
    for number, (title, rows) in enumerate(slices if names else (), start=1):
        suffix = f"_{number}" * (len(slices) > 1)
        where = f" At {title}.{note}".replace(r"\$", "$") * bool(title)
        where += _SLIPS_NOTE * any(name.startswith("phase_slips") for name in names)
        if layout.y.centres.size > 2:
            yield _maps(layout, rows, names, f"maps{suffix}", where)
        if not layout.scattered:
            yield _curves(layout, rows, names, f"curves{suffix}", where)


def _maps(
    layout: SweepLayout, rows: pd.DataFrame, names: list[str], name: str, where: str
) -> Drawing:
    statistics = {"mean": "{}", "std": "{}: spread over seeds"} if layout.pooled else {"mean": "{}"}
    wanted = [(observable, statistic) for observable in names for statistic in statistics]
    figure, axes = panels(len(wanted), 2, 2.5)
    for ax, (observable, statistic) in zip(axes, wanted, strict=True):
        cells = layout.cells(rows)[observable].agg(statistic).reset_index()
        values = cells[observable].to_numpy()
        limits = {} if np.nan_to_num(values).any() else {"vmin": 0, "vmax": 1}
        figure.colorbar(layout.paint(ax, cells, values, **limits))
        ax.set_title(statistics[statistic].format(describe(observable)))
    return Drawing(name, figure, f"Observables over the last part of each run.{where}")


def _curves(
    layout: SweepLayout, rows: pd.DataFrame, names: list[str], name: str, where: str
) -> Drawing:
    figure, axes = panels(len(names), 2, 2.2)
    lines = [line for _, line in rows.groupby(layout.y.name, sort=False)]
    for ax, observable in zip(axes, names, strict=True):
        layout.x.label(ax, "x")
        ax.set_ylabel(describe(observable))
        for number, index in enumerate(spread(len(lines), len(_MARKERS))):
            _curve(ax, layout, lines[index], observable, number)
    if len(lines) > 1:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    bands = " Bands span the seeds." * layout.pooled
    hollow = " Hollow markers are doubtful points." * bool(rows.doubts.notna().any())
    some = f" {len(_MARKERS)} of {len(lines)} lines are shown." * (len(lines) > len(_MARKERS))
    return Drawing(name, figure, f"Observables along the sweep.{some}{bands}{hollow}{where}")


def _curve(ax: Any, layout: SweepLayout, line: pd.DataFrame, observable: str, number: int) -> None:
    groups = line.groupby(layout.x.place(line[layout.x.name]))
    values, doubtful = groups[observable].agg(["mean", "min", "max"]), groups.doubts.count() > 0
    style = {
        "color": CYCLE[number],
        "marker": _MARKERS[number],
        "markersize": 3 if len(values) > 20 else 4,
    }
    ax.plot(values["mean"], label=layout.title([layout.y.name], line.iloc[0]), **style)
    ax.plot(values["mean"][doubtful], linestyle="", markerfacecolor="white", **style)
    if layout.pooled:
        ax.fill_between(
            values.index, values["min"], values["max"], color=CYCLE[number], alpha=0.2, linewidth=0
        )
