"""Terms and observables on the grid, in NumPy."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cglsim.space import MatrixAxis
from cglsim.spec.calculus import on_axes, with_products
from cglsim.spec.expressions import evaluate
from cglsim.spec.responses import axes_of_response, factors_of
from cglsim.spec.signs import real_nodes
from cglsim.spec.trees import Tree

if TYPE_CHECKING:
    from cglsim.spec.run import RunSpec

_TRIAL_MODES, _TRIAL_POINTS, _LOST_MASS = 2, 48, 1e-7


def for_grid(spec: RunSpec, tree: Tree) -> Tree:
    """A term or an observable, in the operations that this grid has."""
    periodic = tuple(axis.boundary == ("periodic",) for axis in spec.domain)
    return _for_grid(tree, periodic, tuple(bool(axis.walls) for axis in spec.domain))


@functools.lru_cache(maxsize=256)
def _for_grid(tree: Tree, periodic: tuple[bool, ...], with_values: tuple[bool, ...]) -> Tree:
    return on_axes(with_products(tree), periodic, with_values)


def wall_part(spec: RunSpec, number: int, order: int) -> np.ndarray:
    """What the wall values of an axis add to ∂ or ∂² along it. It broadcasts to (fields, *grid).

    For the order 0: polynomials that have those values.
    """
    axis, fields = spec.axes()[number], spec.equation.fields
    assert isinstance(axis, MatrixAxis)
    columns = axis.wall_columns(order) if order else axis.wall_profiles()
    shape = [-1 if n == number else 1 for n in range(len(spec.shape))]
    return np.asarray(spec.domain[number].wall_values(fields) @ columns).reshape(fields, *shape)


def values_on_grid(
    spec: RunSpec,
    tree: Tree,
    fields: Sequence[np.ndarray] = (),
    t: np.ndarray | float = 0.0,
    nyquist: bool = True,
) -> np.ndarray:
    """Of a tree from `for_grid`. The fields and t may have dimensions before those of the grid.

    Without `nyquist`, a derivative or a response drops the finest Fourier mode.
    """
    axes = spec.axes()

    def special(node: Tree, args: Sequence[Any]) -> Any:
        if node.op == "field":
            return fields[node.value[1]]
        if node.op == "wall":
            return wall_part(spec, *node.value[1:])[node.value[0]]
        values = np.broadcast_to(args[0], np.broadcast_shapes(np.shape(args[0]), spec.shape))
        if node.op == "integral":
            for axis in reversed(axes):
                values = values @ (axis.weights if node.value == "density" else axis.quadrature)
            return np.reshape(values, (*values.shape, *[1] * len(axes)))
        if node.op == "slope":
            number, order = node.value
            matrix, dim = axes[number].derivative(order), number - len(axes)
            return np.moveaxis(np.moveaxis(values, dim, -1) @ matrix.T, -1, dim)
        dims = [n - len(axes) for n in axes_of_response(node, len(axes))]
        values = values if nyquist else without_nyquist(spec, values)
        modes = np.fft.fftn(values, axes=dims) * factors_of(node, axes, spec.parameters)
        result = np.fft.ifftn(modes, axes=dims)
        return result.real if node in real else result

    real = real_nodes(spec.parameters, tree)
    return evaluate(tree, spec.variables(t), special)


def without_nyquist(spec: RunSpec, values: np.ndarray) -> np.ndarray:
    """Remove the mode (−1)ʲ, along each periodic axis that has an even number of points."""
    for dimension, axis in enumerate(spec.axes(), start=-len(spec.shape)):
        if axis.periodic and axis.points % 2 == 0:
            signs = np.tile([1.0, -1.0], axis.points // 2).reshape(-1, *[1] * (-1 - dimension))
            values = values - signs * (signs * values).mean(axis=dimension, keepdims=True)
    return values


def terms_keep_mass(spec: RunSpec) -> bool:
    """By trial, on smooth states that vanish at the ends of the axes, of three sizes."""
    if not spec.equation.term:
        return True
    most = 16 * _TRIAL_POINTS if len(spec.shape) == 1 else _TRIAL_POINTS
    domain = [axis.model_copy(update={"points": min(axis.points, most)}) for axis in spec.domain]
    coarse = spec.model_copy(update={"domain": tuple(domain)})
    random, u, weights = np.random.default_rng(0), np.ones(spec.equation.fields, complex), 1.0
    for axis in coarse.axes():
        angles = np.pi * (axis.nodes - axis.start) / axis.length
        waves = np.exp(2j * np.outer(np.arange(-_TRIAL_MODES, _TRIAL_MODES + 1), angles))
        shapes = random.normal(size=(len(u), len(waves), 2)) @ [1, 1j] @ waves * np.sin(angles) ** 4
        u = np.stack(
            [np.multiply.outer(a, b / np.abs(b).max()) for a, b in zip(u, shapes, strict=True)]
        )
        weights = np.multiply.outer(weights, axis.quadrature)
    trees = [for_grid(coarse, tree) for tree in spec.equation.term_trees()]
    for size, share in ((0.03, 0.13), (1.0, 0.5), (10.0, 0.91)):
        parts = [
            values_on_grid(coarse, tree, list(size * u), share * spec.time.end) for tree in trees
        ]
        flux = np.stack([own.conj() * part * weights for own, part in zip(u, parts, strict=True)])
        if not abs(flux.real.sum()) <= _LOST_MASS * np.abs(flux).sum():
            return False
    return True
