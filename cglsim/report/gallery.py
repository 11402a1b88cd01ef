"""Small pictures of a sweep's runs: a figure of some of them, and a sheet of all for the page."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from cglsim.report.run_figures import SPACE_TIME_SNAPSHOTS
from cglsim.report.snapshots import QUANTITIES, Snapshots
from cglsim.report.style import WIDTH, Drawing, literal, spread, symbol
from cglsim.report.sweep_layout import SweepLayout
from cglsim.spec.figures import Figures
from cglsim.store.format import RunData

THUMBNAIL, SHEET_SIDE = 96, 16  # pixels, and thumbnails along the side of a sheet
_GALLERY_SIDE, _GALLERY_PIXELS = 6, 200

RunAt = Callable[[int], RunData | None]


def picture(run: RunData | None, settings: Figures, size: int) -> tuple[np.ndarray, str]:
    """A square of values from 0 to 1, or NaN for white, with its top row first; and what it is."""
    if run is None or not run.variables or not run["time"].shape[0]:
        return np.full((size, size), np.nan), ""
    snapshots = Snapshots(run, settings)
    nodes, signed = snapshots.nodes, snapshots.quantity.signed
    fields = snapshots.fields[: 1 if signed else None]
    what = " + ".join(map(snapshots.label, fields))

    def resampled(values: np.ndarray, places: np.ndarray, axis: int) -> np.ndarray:
        even = np.linspace(places[0], places[-1], size)
        return values.take(
            np.interp(even, places, np.arange(places.size)).round().astype(int), axis
        )

    if len(nodes) == 1 and snapshots.times.size >= SPACE_TIME_SNAPSHOTS:
        times, _ = snapshots.space_time(fields[0], 2 * size)
        values = np.sum([snapshots.space_time(field, 2 * size)[1] for field in fields], 0).T
        nodes, what = [nodes[0], times], f"{what} over x (across) and t (up)"
    else:
        values = np.sum([snapshots.values(field, -1) for field in fields], axis=0)
        what = f"the final {what}" + " in the middle z plane" * (len(nodes) == 3)
    values = resampled(values, nodes[0], 0)
    low, high = snapshots.limits(np.abs(values).max())
    values = (values - low) / (high - low)
    if len(nodes) == 1:
        below = np.linspace(1.1, 0, size)[:, None] <= values
        return np.where(below, 0.3, np.nan), f"a graph of {what} against x, scaled to its peak"
    plane = values if len(nodes) == 2 else values[..., values.shape[2] // 2]
    # A faint ripple is stretched until it shows, but round-off is not.
    floor = 0 if signed else min(plane.min(), 0.9)
    scale = "" if snapshots.quantity.bound else ", on a colour scale of its own"
    return (resampled(plane, nodes[1], 1).T[::-1] - floor) / (1 - floor), what + scale


def gallery_drawing(layout: SweepLayout, run_at: RunAt, settings: Figures) -> Drawing:
    title, rows = layout.panels()[0][0]
    cells, x, y = rows.drop_duplicates([layout.x.name, layout.y.name]), layout.x, layout.y
    gridded = y.centres.size > 1 and not layout.scattered
    if gridded:
        table = layout.grid(cells, cells.index.to_numpy()).astype(int)
        chosen = table[np.ix_(*(spread(n, _GALLERY_SIDE) for n in table.shape))][::-1]
    else:
        some = cells.index[spread(len(cells), 3 * _GALLERY_SIDE)]
        columns = min(len(some), _GALLERY_SIDE)
        chosen = np.pad(some, (0, -len(some) % columns), constant_values=-1).reshape(-1, columns)
    side = min(WIDTH / chosen.shape[1], 1.6)
    figure = Figure(
        figsize=(side * chosen.shape[1] + 0.1, (side + 0.25 * (not gridded)) * len(chosen) + 0.1)
    )
    shown = ""
    for (line, column), ax in np.ndenumerate(figure.subplots(*chosen.shape, squeeze=False)):
        if chosen[line, column] < 0:
            ax.remove()
            continue
        row = layout.table.loc[chosen[line, column]]
        values, what = picture(run_at(chosen[line, column]), settings, _GALLERY_PIXELS)
        shown = what if row.status == "ok" else shown
        ax.imshow(
            values, QUANTITIES[settings.quantity].colours, vmin=0, vmax=1, interpolation="none"
        )
        ax.set(xticks=[], yticks=[])
        if row.status != "ok":
            ax.text(
                0.5, 0.5, row.status, ha="center", transform=ax.transAxes, backgroundcolor="white"
            )
        if not gridded:
            ax.set_title(layout.title([x.name, y.name], row, "\n"), fontsize=7)
        if gridded and line == len(chosen) - 1:
            ax.set_xlabel(f"{symbol(x.name)} = {literal(row[x.name])[:12]}", fontsize=8)
        if gridded and column == 0:
            ax.set_ylabel(layout.title([y.name], row), fontsize=8)
    where = f" At {title}.".replace(r"\$", "$") * bool(title)
    count = int((chosen >= 0).sum())
    some = f" {count} of {len(cells)} points are shown." * (count < len(cells))
    return Drawing("gallery", figure, f"Each picture is {shown or 'a run'}.{some}{where}")


def write_sheets(rows: list[int], run_at: RunAt, settings: Figures, folder: Path) -> None:
    colours = mpl.colormaps[QUANTITIES[settings.quantity].colours](
        np.linspace(0, 1, 63), bytes=True
    )[:, :3]
    palette = colours.tobytes() + bytes([255] * 3)
    for number in range(math.ceil(len(rows) / SHEET_SIDE**2)):
        sheet = np.zeros((SHEET_SIDE, THUMBNAIL, SHEET_SIDE, THUMBNAIL), np.uint8)
        for place, row in enumerate(rows[number * SHEET_SIDE**2 :][: SHEET_SIDE**2]):
            values, _ = picture(run_at(row), settings, THUMBNAIL)
            sheet[place // SHEET_SIDE, :, place % SHEET_SIDE] = np.where(
                np.isnan(values), 63, values * 62.99
            )
        image = Image.fromarray(sheet.reshape(SHEET_SIDE * THUMBNAIL, -1))
        image.putpalette(palette)
        # Not PNG, which `snakemake --report` would list among the figures.
        image.save(folder / f"thumbnails_{number}.gif", optimize=False)
