"""Pictures of one run: its states, and its observables over time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from cglsim.report.snapshots import MOST_FIELDS, MOST_PIXELS, Snapshots
from cglsim.report.style import Drawing, edges, panels
from cglsim.spec.figures import Figures
from cglsim.spec.observable_names import OBSERVABLES, SUMMARIES, of_field
from cglsim.store.format import RunData

SPACE_TIME_SNAPSHOTS = 8  # with fewer, a 1D run is drawn as curves


def state_drawing(run: RunData, settings: Figures) -> Drawing:
    snapshots = Snapshots(run, settings)
    what = " and ".join(map(snapshots.label, snapshots.fields))
    if len(snapshots.nodes) == 3:
        figure, level = _isosurfaces(snapshots, settings.level)
        caption = f"Isosurfaces of {what} at {level:.3g}."
    elif len(snapshots.nodes) == 2:
        figure, caption = _planes(snapshots), f"Snapshots of {what}."
    elif snapshots.times.size < SPACE_TIME_SNAPSHOTS:
        figure, caption = _profiles(snapshots), f"Snapshots of {what}."
    else:
        figure, caption = _space_time(snapshots), f"{what} over space and time."
    if run.attrs["status"] == "diverged":
        figure.suptitle(f"The run diverged at t = {run.attrs['diverged_at']:.6g}")
    return Drawing("dynamics", figure, caption)


def _profiles(snapshots: Snapshots) -> Figure:
    figure, axes = panels(len(snapshots.fields), 2, 2.6)
    for ax, field in zip(axes, snapshots.fields, strict=True):
        for index in range(snapshots.times.size):
            dash = "-" if index or snapshots.times.size == 1 else "--"
            ax.plot(
                *snapshots.nodes, snapshots.values(field, index), dash, label=snapshots.title(index)
            )
        ax.set(xlabel="x", ylabel=snapshots.label(field))
        ax.margins(x=0)
    axes[0].legend()
    return figure


def _space_time(snapshots: Snapshots) -> Figure:
    figure, axes = panels(len(snapshots.fields), 2, 3.4)
    for ax, field in zip(axes, snapshots.fields, strict=True):
        times, values = snapshots.space_time(field, MOST_PIXELS // 2)
        mesh = snapshots.draw(ax, values.T, snapshots.nodes[0], times, np.abs(values).max())
        ax.set(xlabel="x", ylabel="t", ylim=(times[0], times[-1]))
        figure.colorbar(mesh, label=snapshots.label(field))
    return figure


def _planes(snapshots: Snapshots) -> Figure:
    fields, (x, y) = snapshots.fields, snapshots.nodes
    chosen = [
        (index, field)
        for index in snapshots.chosen(4 if len(fields) < 3 else 3)
        for field in fields
    ]
    columns, shape = max(len(fields), 2), np.ptp(edges(y)) / np.ptp(edges(x))
    height = 5.6 / columns * np.clip(shape, 0.35, 1.3) + 0.3
    figure, axes = panels(len(chosen), columns, height, sharex=True, sharey=True)
    pictures = [snapshots.values(field, index) for index, field in chosen]
    top = max(np.abs(picture).max() for picture in pictures)
    for ax, (index, field), picture in zip(axes, chosen, pictures, strict=True):
        mesh = snapshots.draw(ax, picture, x, y, top)
        title = f"{snapshots.label(field)}, " * (len(fields) > 1) + snapshots.title(index)
        ax.set(title=title, xlabel="x", ylabel="y", aspect="equal" if 0.2 < shape < 5 else "auto")
        ax.label_outer()
    figure.colorbar(
        mesh, ax=axes, label=", ".join(map(snapshots.label, fields)), shrink=0.7, aspect=30
    )
    return figure


def _isosurfaces(snapshots: Snapshots, level: float | None) -> tuple[Figure, float]:
    from cglsim.report.isosurface import draw_isosurface

    fields = snapshots.fields[:2]
    chosen = [(index, field) for index in snapshots.chosen(4) for field in fields]
    level = level or max(snapshots.values(field, index).max() for index, field in chosen) / 2
    figure, axes = panels(len(chosen), 2, 3.2, subplot_kw={"projection": "3d"})
    for ax, (index, field) in zip(axes, chosen, strict=True):
        draw_isosurface(ax, snapshots.values(field, index), snapshots.nodes, level)
        ax.set_title(f"{snapshots.label(field)} = {level:.3g}, {snapshots.title(index)}", y=0.97)
    return figure, level


def observable_drawings(run: RunData, settings: Figures) -> Iterator[Drawing]:
    series = run.observables()
    if "mass" not in series or series["mass"].size < 3:
        return
    localised = series["occupancy"][-1] < 0.5
    usual = [
        "mass",
        "max_abs",
        *(
            ["pulse_centre", "pulse_width"]
            if localised
            else ["defects", "winding", "modulus_change"]
        ),
    ]
    labels = OBSERVABLES | SUMMARIES
    asked = [
        name for name in labels if any(each.startswith(name) for each in settings.observables or ())
    ]
    names = [name for name in asked or [*usual, "lyapunov", "spectral_tail"] if name in series]
    fields = run.attrs["fields"][:MOST_FIELDS]
    figure, axes = panels(len(names) + 1, 3, 1.9)
    for ax, name in zip(axes, names, strict=False):
        for field, dash in zip(fields, ("-", "--", ":", "-."), strict=False):
            if (values := series.get(of_field(name, field))) is not None:
                ax.plot(series["sample_time"], values, dash, label=field)
        logarithmic = name in ("spectral_tail", "modulus_change") and (series[name] > 0).any()
        ax.set(xlabel="t", title=labels[name])
        if logarithmic:
            ax.set_yscale("log", nonpositive="mask")
    for field, dash in zip(fields, ("-", "--", ":", "-."), strict=False):
        spectrum = run[of_field("spectrum", field)][-1]
        axes[-1].plot(run["k"][:], np.where(spectrum > 0, spectrum, np.nan), dash, label=field)
    axes[-1].set(
        xlabel="|kₓ|", title="final spectrum", yscale="log" if (spectrum > 0).any() else "linear"
    )
    if len(fields) > 1:
        axes[-1].legend()
    yield Drawing("observables", figure, "The observables over time, and the final spectrum.")
