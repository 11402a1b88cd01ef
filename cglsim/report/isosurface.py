"""Lit isosurfaces."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from skimage.measure import marching_cubes

from cglsim.report.style import SKY

_ELEVATION, _AZIMUTH = 28, 35
_MOST_FACES = 250_000


def draw_isosurface(ax: Any, values: np.ndarray, nodes: Sequence[np.ndarray], level: float) -> None:
    ax.view_init(_ELEVATION, _AZIMUTH)
    limits = [(x[0], x[-1]) if x.size > 1 else (x[0] - 1, x[0] + 1) for x in nodes]
    ax.set(xlim=limits[0], ylim=limits[1], zlim=limits[2])
    ax.set_box_aspect([high - low for low, high in limits], zoom=0.88)
    for name, axis in zip("xyz", (ax.xaxis, ax.yaxis, ax.zaxis), strict=True):
        axis.set_label_text(name)
        axis.labelpad = -5
        axis.set_tick_params(pad=-2, labelsize=7)
        axis.get_major_locator().set_params(nbins=4)
    # The last labels of x and y would meet at the front corner.
    ax.yaxis.get_major_locator().set_params(prune="upper")
    if min(values.shape) < 2 or not values.min() < level < values.max():
        ax.text2D(0.5, 0.5, "no surface at this level", ha="center", transform=ax.transAxes)
        return
    stride = 1
    while len((mesh := marching_cubes(values, level, step_size=stride))[1]) > _MOST_FACES:
        stride += 1
    indices, faces, normals, _ = mesh
    points = np.stack(
        [np.interp(i, np.arange(x.size), x) for i, x in zip(indices.T, nodes, strict=True)], 1
    )
    normals = normals[faces].sum(axis=1) / [np.diff(x).mean() for x in nodes]
    colours = _shade(normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-30))
    # Edges in the faces' own colours close the seams between them.
    surface = Poly3DCollection(
        points[faces], facecolors=colours, edgecolors=colours, linewidths=0.2
    )
    surface.set_rasterized(True)
    ax.add_collection3d(surface)


def _shade(normals: np.ndarray) -> np.ndarray:
    """Blinn–Phong, with a lamp above and beside the viewer."""
    eye, lamp = _direction(_ELEVATION, _AZIMUTH), _direction(_ELEVATION + 25, _AZIMUTH - 35)
    normals = normals * np.where(normals @ eye < 0, -1, 1)[:, None]
    diffuse = (normals @ lamp).clip(0)
    gloss = (normals @ (eye + lamp) / np.linalg.norm(eye + lamp)).clip(0) ** 40
    return np.asarray(
        (np.outer(0.3 + 0.7 * diffuse, to_rgb(SKY)) + 0.45 * gloss[:, None]).clip(0, 1)
    )


def _direction(elevation: float, azimuth: float) -> np.ndarray:
    up, around = np.radians([elevation, azimuth])
    return np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
