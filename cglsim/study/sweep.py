"""The `sweep` section: factors, whose product is the set of points."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from cglsim.spec.equation import Equation
from cglsim.spec.errors import SpecError, brief, located, suggestion
from cglsim.spec.expressions import COORDINATES
from cglsim.spec.initial import locate
from cglsim.spec.observable_names import OBSERVABLES, SUMMARIES
from cglsim.spec.reading import overlay, read_text
from cglsim.spec.run import RunSpec
from cglsim.spec.tables import read_table
from cglsim.spec.values import Scope, require_commas, to_real
from cglsim.study.sections import Range, Sobol, Span

MOST_POINTS = 250_000
_LARGEST_TABLE = 2**26
_WORDS = ("together", "table", "sobol", "continuation")
TAKEN = {
    *("status", "regime", "doubts", "seconds", "run", "message", "diverged_at", "step_change"),
    *(
        "reason",
        "advice",
        "motion",
        "benjamin_feir",
        "direction",
        "row",
        "sample",
        *OBSERVABLES,
        *SUMMARIES,
    ),
}
_TAKEN_BY_CONVERGENCE = {"method", "steps", "tolerance", "error", "order", "threads", "resolved"}

Value = float | int | str


@dataclass
class Factor:
    """One dimension of a sweep: keys that change together."""

    columns: dict[str, list[Value]]
    dimension: str = ""  # if it is not named after its first key
    logarithmic: set[str] = field(default_factory=set)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


class Sweep:
    def __init__(self, section: Any, scope: Scope, with_convergence: bool) -> None:
        if not isinstance(section, Mapping) or not set(section) - {"continuation"}:
            raise SpecError("expected keys with values, such as `equation.beta1: [0, 1, 2]`")
        self._scope = scope
        self.factors: list[Factor] = []
        for key, given in section.items():
            with located(str(key)):
                self.factors += self._factors(str(key), given)
            _require_few(math.prod(map(len, self.factors)))
        keys = [key for factor in self.factors for key in factor.columns]
        for key in (key for key in keys if keys.count(key) > 1):
            raise SpecError("it is swept twice", key)
        self.names = column_names(
            keys, TAKEN | (_TAKEN_BY_CONVERGENCE if with_convergence else set())
        )
        with located("continuation"):
            self.continued = self._continued(section.get("continuation"))

    def dimension(self, factor: Factor) -> str:
        return factor.dimension or self.names[next(iter(factor.columns))]

    def values(self, index: tuple[int, ...]) -> dict[str, Value]:
        pairs = zip(self.factors, index, strict=True)
        return {key: column[at] for factor, at in pairs for key, column in factor.columns.items()}

    def _factors(self, key: str, given: Any) -> list[Factor]:
        if key == "continuation":
            return []
        if key == "table":
            return [self._table(locate(given, self._scope.folder))]
        if key == "sobol":
            return [_sobol(Sobol.read(given, self._scope))]
        if key == "together":
            return [
                self._together(group) for group in (given if isinstance(given, list) else [given])
            ]
        return [_distinct(self._column(key, given))]

    def _column(self, key: str, given: Any) -> Factor:
        if key in self._scope.parameters and not _is_key(key):
            raise SpecError(f"expected a dotted path; did you mean `parameters.{key}`?")
        key = normal_key(key)
        if isinstance(given, Mapping):
            span = Range.read(given, self._scope)
            _require_few(span.count or 0)
            values = _spread(span, np.linspace(0, 1, span.count or 0))
            return Factor({key: values}, logarithmic={key} if span.scale == "log" else set())
        given = given.tolist() if isinstance(given, np.ndarray) else given
        given = list(given) if isinstance(given, list | tuple | range) else [given]
        if not given:
            raise SpecError("it has no values")
        return Factor({key: self._values(given)})

    def _together(self, group: Any) -> Factor:
        if not isinstance(group, Mapping) or not group:
            raise SpecError("expected keys, each with a list of the same length")
        joined = Factor({})
        for key, given in group.items():
            with located(str(key)):
                part = self._column(str(key), given)
                if part.columns.keys() & joined.columns.keys():
                    raise SpecError("it is swept twice")
                if joined.columns and len(part) != len(joined):
                    raise SpecError(
                        f"it has {len(part)} values, and the key before it has {len(joined)}"
                    )
                # The first key labels the dimension, so it must tell the points apart.
                joined.columns |= (part if joined.columns else _distinct(part)).columns
                joined.logarithmic |= part.logarithmic
        return joined

    def _table(self, path: Path) -> Factor:
        def is_header(cells: list[str]) -> bool:
            return any(_is_key(c.lower()) and ("." in c or c == "precision") for c in cells)

        rows = read_table(path, read_text(path, _LARGEST_TABLE), is_header).rows
        if len(rows) < 2:
            raise SpecError(
                "expected a row of keys, such as equation.beta1, then a row for each point",
                file=path,
            )
        _require_few(len(rows) - 1)
        header, *body = rows
        for row in body:
            for key, cell in zip(header.cells, row.cells, strict=True):
                if bool(cell) != bool(key):
                    problem = (
                        f"has no value for {key}" if key else "has more cells than there are keys"
                    )
                    raise SpecError(f"line {row.line} {problem}", file=path)
        keys = []
        for cell in header.cells:
            with located(cell, path):
                keys.append(normal_key(cell.lower() if cell[0].isupper() else cell))
        for key in (key for key in keys if keys.count(key) > 1):
            raise SpecError(f"the column {key} is there twice", file=path)
        cells = zip(*(row.cells for row in body), strict=True)
        with located(file=path):
            return Factor(
                {key: self._values(list(c)) for key, c in zip(keys, cells, strict=True)}, "row"
            )

    def _values(self, given: list[Any]) -> list[Value]:
        """Numbers if all of them are; otherwise words or formulas, for the spec to judge."""
        for value in given:
            if isinstance(value, Mapping | list) or value is None:
                raise SpecError(f"only single values can be swept, not {brief(value)}")
        require_commas(given)
        if all(re.fullmatch(r"-?[0-9]{1,17}", str(value)) for value in given):
            return [int(value) for value in given]
        try:
            return [to_real(value, self._scope.parameters) for value in given]
        except SpecError:
            return [str(value) for value in given]

    def _continued(self, key: Any) -> int | None:
        if key is None:
            return None
        for number, factor in enumerate(self.factors):
            if any(key in (each, self.names[each]) for each in factor.columns):
                return number
        raise SpecError(
            f"name the swept key to follow, not {brief(key)}; {suggestion(key, self.names)}"
        )


def assign(document: Any, path: list[str], value: Value, section: str = "") -> Any:
    """A copy with one value set. A path that skips a list's index sets it in every entry."""
    if not path:
        return value
    head, rest = path[0], path[1:]
    if isinstance(document, list):
        if not head.isdigit():
            return [assign(entry, path, value) for entry in document]
        if int(head) >= len(document):
            raise SpecError(f"`{section}` has no entry {head}; they count from 0")
        return [assign(e, rest, value) if k == int(head) else e for k, e in enumerate(document)]
    if head.isdigit():
        if not isinstance(document, Mapping):
            raise SpecError(f"`{section}` is not a list; write it as one to sweep an entry")
        return assign([document], path, value, section)[0]
    if section == "file" and isinstance(document, str):
        document = {"path": document}
    document = {} if document is None else document
    if not isinstance(document, Mapping):
        raise SpecError(
            f"expected `{section}` to have keys such as `{head}: …`, not {brief(document)}"
        )
    changed = assign(document.get(head), rest, value, head)
    return {**document, head: changed} if rest else overlay(document, {head: changed}, section)


def _is_key(text: str) -> bool:
    shaped = re.fullmatch(r"\w+([.\[][\w.\[\]*]+)?", text)
    return bool(shaped) and re.split(r"[.\[]", text)[0] in RunSpec.model_fields


def normal_key(key: str, words: Iterable[str] = _WORDS) -> str:
    if not _is_key(key):
        coefficients = [f"equation.{name}" for name in Equation.model_fields]
        known = [*coefficients, *RunSpec.model_fields, *words]
        hint = suggestion(f"equation.{key}" if key in Equation.model_fields else key, known)
        hint = "put a space after the colon" if ":" in key else hint
        raise SpecError(f"expected a dotted path into the run, such as equation.beta1; {hint}")
    parts = [part for part in re.split(r"[.\[\]]+", key) if part not in ("", "*")]
    if parts[0] == "domain" and len(parts) > 1 and parts[1] in COORDINATES:
        parts[1] = str(COORDINATES.index(parts[1]))
    return ".".join(parts)


def column_names(keys: list[str], taken: set[str]) -> dict[str, str]:
    """The last part of each key; or the whole of it, where the last part would be ambiguous."""
    last = [key.rpartition(".")[2] for key in keys]
    return {
        key: key.replace(".", "_")
        if last.count(name) > 1 or name in taken or name.isdigit()
        else name
        for key, name in zip(keys, last, strict=True)
    }


def _spread(span: Span, fractions: np.ndarray) -> list[Value]:
    # Rounding makes 0.3 of 0.30000000000000004, so a finer range meets the coarser one's points.
    if span.scale == "log":
        return [float(f"{v:.12g}") for v in span.start * (span.to / span.start) ** fractions]
    digits = 12 - math.floor(math.log10(max(abs(span.start), abs(span.to), 1e-290)))
    return [
        round(v, digits) + 0.0 for v in (span.start + (span.to - span.start) * fractions).tolist()
    ]


def _sobol(sobol: Sobol) -> Factor:
    from scipy.stats import qmc

    _require_few(sobol.count)
    if not sobol.ranges:
        raise SpecError("give at least one key", "ranges")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        samples = qmc.Sobol(len(sobol.ranges), rng=sobol.seed).random(sobol.count)
    spans = {normal_key(key): span for key, span in sobol.ranges.items()}
    if len(spans) < len(sobol.ranges):
        raise SpecError("a key is swept twice", "ranges")
    columns = {key: _spread(span, samples[:, k]) for k, (key, span) in enumerate(spans.items())}
    return Factor(columns, "sample", {key for key, span in spans.items() if span.scale == "log"})


def _distinct(factor: Factor) -> Factor:
    seen: set[Value] = set()
    for value in next(iter(factor.columns.values())):
        if value in seen:
            raise SpecError(f"the value {brief(value)} is there twice")
        seen.add(value)
    return factor


def _require_few(points: int) -> None:
    if points > MOST_POINTS:
        raise SpecError(f"it has at least {points:.3g} points; the limit is {MOST_POINTS}")
