"""One study's part of the report: its figures, and `section.json`, which describes them."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from cglsim.report import gallery, html_tables, run_figures, sweep_figures
from cglsim.report.convergence_figures import convergence_drawings
from cglsim.report.regime_map import regime_drawing
from cglsim.report.style import Drawing, styled
from cglsim.report.sweep_layout import SweepLayout
from cglsim.spec.figures import Figures
from cglsim.spec.observable_names import describe
from cglsim.store.format import RunData, provenance
from cglsim.store.opening import read_store
from cglsim.store.run_cache import Reader, RunCache
from cglsim.study.study import Study
from cglsim.study.tasks import Task
from cglsim.verdict.doubts import DOUBTS


def draw_study(study: Study, folder: Path, cache: RunCache) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    section = _Section(study, folder, cache)
    with styled():
        if study.has_sweep_table:
            section.add_sweep()
        if study.has_convergence:
            section.add_convergence()
        section.add_prerun()
        if study.trajectory:
            section.add_trajectory()
    (folder / "section.json").write_text(json.dumps(section.content))


class _Section:
    def __init__(self, study: Study, folder: Path, cache: RunCache) -> None:
        self._study, self._folder, self._cache = study, folder, cache
        spec = study.points[0].spec
        axes = ["–".join(axis.boundary or ("whole line",)) for axis in spec.domain]
        grid = f"{' × '.join(map(str, spec.shape))} points, {', '.join(dict.fromkeys(axes))}"
        self.content: dict[str, Any] = {
            "name": study.name,
            "title": study.settings.title or study.name,
            "facts": [
                f"{grid}, up to t = {spec.time.end:g}{' at the first point' * bool(study.sweep)}."
            ],
            "doubts": {},
            "figures": [],
            "tables": [],
            "machines": [],
        }

    def add_convergence(self) -> None:
        kinds = {"resolved": "boolean", "agrees": "boolean", "steps": "Int64", "threads": "Int64"}
        table = pd.read_csv(self._folder.parent / "convergence.csv", dtype=kinds)
        comparison = self._study.points[0].comparison
        assert comparison is not None
        swept = list(self._study.points[0].values)
        self._save(convergence_drawings(table, swept))
        self.content["tables"].append(html_tables.convergence_html(table, swept))
        self._note_machine(comparison.rows[0])
        runs = f"The reference is {_stepping(comparison.reference)}, "
        runs += f"and its check is {_stepping(comparison.check)}."
        facts = self.content["facts"]
        if table.reference_error.isna().any():
            self.content["doubts"]["reference"] = (
                "it or its check diverged, failed or is 0, so errors are missing or unchecked"
            )
        if table.reference_error.notna().any():
            runs += f" They differ by {table.reference_error.max():.1e}, "
            runs += "the estimate of the reference's error."
        facts.append(
            runs + " † marks an error below ten times that." * bool(table.resolved.eq(False).any())
        )
        if "agrees" in table and (compared := table.agrees.count()):
            facts.append(
                f"This is the paper's size: {table.agrees.sum()} of {compared} published rows "
                "agree, to within 1% and the error of the paper's own reference."
            )

    def add_prerun(self) -> None:
        first = next(iter(self._study.tasks()))
        for number, task in enumerate(first.preruns[:2], start=1):
            if task.name in self._cache and (run := self._cache.get(task.name)).variables:
                drawing = run_figures.state_drawing(run, Figures())
                drawing.name = "prerun" + f"_{number}" * (number > 1)
                where = ", at the first point" * bool(self._study.sweep)
                drawing.caption = (
                    f"The pre-run that makes the initial state{where}: its start and its end."
                )
                self._save([drawing])

    def add_trajectory(self) -> None:
        run, settings = (
            read_store(self._folder.parent / "trajectory.zarr"),
            self._study.settings.figures,
        )
        self._save(
            [
                run_figures.state_drawing(run, settings),
                *run_figures.observable_drawings(run, settings),
            ]
        )
        attrs = run.attrs
        outcome = (
            f"diverged at t = {attrs['diverged_at']:.6g}"
            if attrs["status"] != "ok"
            else f"its regime at the end is “{attrs['regime'].replace('_', ' ')}”"
        )
        self.content["facts"].append(
            f"The trajectory took {attrs['steps']} steps of {attrs['method']} "
            f"in {attrs['seconds']:.3g} s, and {outcome}."
        )
        self.content["doubts"] |= {
            name: f"trajectory: {DOUBTS[name]}" for name in attrs["doubts"].split()
        }
        self.content["machines"].append(attrs["cpu"])

    def add_sweep(self) -> None:
        study, layout = self._study, SweepLayout(self._folder.parent / "sweep.zarr")
        table, settings = layout.table, study.settings.figures
        names = sweep_figures.observables_to_draw(table, settings.observables)
        regimes = regime_drawing(layout)
        self._save([regimes])
        pointer = self.content["figures"][-1]["pointer"] = _pointer(regimes, layout, names)
        self._save(sweep_figures.observable_drawings(layout, names))
        with Reader() as reader:

            def run_at(row: int) -> RunData | None:
                address = self._cache.address(table.run[row])
                return address and reader.read(address)

            self._save([gallery.gallery_drawing(layout, run_at, settings)])
            gallery.write_sheets(
                [cell[3] for cell in regimes.cells], run_at, settings, self._folder
            )
        pointer["side"] = gallery.SHEET_SIDE
        self.content["tables"].append(html_tables.sweep_html(table, layout.names, names))
        counts = ", ".join(
            f"{n} {name.replace('_', ' ')}"
            for name, n in layout.table.regime.value_counts().items()
        )
        self.content["facts"].append(f"{len(table)} runs: {counts}.")
        for name, count in (
            table.doubts.dropna().astype(str).str.split().explode().value_counts().items()
        ):
            self.content["doubts"][f"{name} ({count})"] = DOUBTS[name]
        self._note_machine(next(study.tasks()))

    def _note_machine(self, task: Task) -> None:
        attrs = self._cache.get(task.name).attrs if task.name in self._cache else provenance()
        self.content["machines"].append(attrs["cpu"])

    def _save(self, drawings: Iterable[Drawing]) -> None:
        for drawing in drawings:
            drawing.save(self._folder)
            entry = {
                "name": drawing.name,
                "caption": drawing.caption,
                "inches": drawing.figure.get_figwidth(),
            }
            self.content["figures"].append(entry)


def _stepping(task: Task) -> str:
    time = task.spec.time
    return f"{time.method} with " + (
        f"{time.steps} steps" if time.steps else f"a tolerance of {time.tolerance:g}"
    )


def _pointer(drawing: Drawing, layout: SweepLayout, observables: list[str]) -> dict[str, Any]:
    """Where each cell is in the picture, from the top left, and what the page says about it."""
    to_figure = drawing.figure.transFigure.inverted()
    names = [*layout.names, "regime", "doubts", *observables]
    rows = layout.table[names].to_dict("index")
    panels: dict[Any, dict[str, Any]] = {}
    for number, (ax, x, y, row) in enumerate(drawing.cells):
        if ax not in panels:
            left, bottom, right, top = ax.get_position().extents
            panels[ax] = {"box": [left, 1 - top, right, 1 - bottom], "cells": []}
        across, up = to_figure.transform(ax.transData.transform((x, y)))
        values = [html_tables.text(rows[row][name], ".6g") for name in names]
        panels[ax]["cells"].append([round(across, 5), round(1 - up, 5), number, values])
    return {"names": list(map(describe, names)), "panels": list(panels.values())}
