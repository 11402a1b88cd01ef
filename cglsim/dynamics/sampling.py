"""Whether the nodes catch all of an expression: a carrier can alias, and a spike can hide."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from cglsim.space import Axis
from cglsim.spec.expressions import parse
from cglsim.spec.run import RunSpec
from cglsim.spec.terms import bound, sketch
from cglsim.spec.terms import field as of_state
from cglsim.spec.trees import Tree, values_of

_MOST_POINTS, _LINES = 2**20, 48
_FINEST_SAMPLING = 15
_GOOD = 1e-4  # the error that the advice aims at


def sampling_errors(spec: RunSpec, state: Callable[[], np.ndarray]) -> dict[str, list[float]]:
    """For each key whose expression the grid misses: the error, and the factor on the points that
    mends it, or 0 if none does. A potential or a term counts where the state is."""
    found: dict[str, list[float]] = {}
    for key, text, time, field in _expressions(spec):
        fields = state() if key in ("potential", "term") else None
        tree = bound(text, spec.equation.field_names if key == "term" else ())
        tree = Tree("*", tree, of_state(field)) if key == "potential" else tree
        for number, name in enumerate(spec.coordinates):
            if name not in values_of("name", tree):
                continue

            def error(factor: int, number: int = number) -> float:
                return _error(spec, tree, time, number, factor, key in ("forcing", "term"), fields)  # noqa: B023

            if (worst := error(1)) > max(_GOOD, found.get(key, [0])[0]):
                found[key] = [worst, _mending_factor(spec, number, error)]
    return found


def _expressions(spec: RunSpec) -> Iterator[tuple[str, str, float, int]]:
    for field, entry in enumerate(spec.initial or ()):
        if entry.expression:
            yield "initial", entry.expression, 0.0, field
    for field, text in enumerate(
        spec.equation.per_field("potential") if spec.equation.potential else ()
    ):
        yield "potential", str(text), 0.0, field
    for key in ("forcing", "term"):
        for text in getattr(spec.equation, key) or ():
            shares = (0.13, 0.5, 0.91) if "t" in parse(text).names else (0.0,)
            yield from ((key, text, share * spec.time.end, 0) for share in shares)


def _mending_factor(spec: RunSpec, number: int, error: Callable[[int], float]) -> float:
    axis = spec.axes()[number]
    most = min(axis.point_limits[1], 2**16 if axis.periodic and len(spec.shape) == 1 else 1024)
    for factor in (2, 4, 8, 16, 32, 64):
        if factor * axis.points <= most and error(factor) < _GOOD:
            return factor
    return 0


def _error(
    spec: RunSpec,
    tree: Tree,
    time: float,
    number: int,
    factor: int,
    is_term: bool,
    fields: np.ndarray | None,
) -> float:
    """The rms difference between an expression and its interpolant, along one axis."""
    own = spec.axes()[number]
    axis = spec.domain[number].model_copy(update={"points": factor * own.points}).build()
    lines = [slice(None, None, -(-n // _LINES)) for n in spec.shape]
    lines[number] = slice(None)
    points = [each.nodes[line] for each, line in zip(spec.axes(), lines, strict=True)]
    others = int(np.prod([x.size for x in points])) // own.points
    between = _between(axis, min(max(_MOST_POINTS // (others * axis.points), 2), _FINEST_SAMPLING))

    def values(x: np.ndarray) -> np.ndarray:
        places = [*points[:number], x, *points[number + 1 :]]

        def field(index: int) -> np.ndarray:
            assert fields is not None
            along = own.interpolate(np.moveaxis(fields[index][tuple(lines)], number, -1), x)
            return np.moveaxis(along, -1, number)

        found = sketch(tree, spec.variables(time, places), field)
        found = np.moveaxis(np.broadcast_to(found, [p.size for p in places]), number, -1) + 0j
        if is_term and not axis.periodic:
            # A forcing owes nothing to the boundary conditions, which the interpolant obeys.
            return np.asarray(found * np.sin(np.pi * (x - axis.start) / axis.length) ** 8)
        return found

    exact, at_nodes = values(between), values(axis.nodes)
    if not (np.isfinite(exact).all() and np.isfinite(at_nodes).all()):
        return 0.0  # it has a removable singularity between the nodes, as sin(x)/x may
    interpolated = axis.interpolate(at_nodes, between)
    size = max(np.abs(exact).max(), np.abs(interpolated).max())
    if not size:
        return 0.0
    return float(
        np.linalg.norm((interpolated - exact) / size) / (np.linalg.norm(exact / size) or 1)
    )


def _between(axis: Axis, parts: int) -> np.ndarray:
    if axis.periodic:
        return axis.start + np.arange(parts * axis.points) * axis.length / (parts * axis.points)
    parts = max(min(parts, _MOST_POINTS // axis.points**2), 2)
    shares = np.arange(1, parts) / parts
    return np.asarray(axis.nodes[:-1, None] + np.diff(axis.nodes)[:, None] * shares).ravel()
