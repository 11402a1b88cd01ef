"""Text files: the grid as a matrix, or a row per point."""

from __future__ import annotations

import cmath
import re
from pathlib import Path

import numpy as np

from cglsim.initial.content import Content
from cglsim.initial.fields import renamed
from cglsim.initial.headers import header_of, names_by_place, with_coordinates
from cglsim.initial.names import meaning
from cglsim.spec.errors import SpecError, brief
from cglsim.spec.reading import read_text
from cglsim.spec.run import RunSpec
from cglsim.spec.tables import Table, is_comment, read_table, split_cells, with_point

_LARGEST = 2**30
_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[eEdDf][-+]?\d+)?"
_PAIR = re.compile(rf"\( *([-+]?{_UNSIGNED}) *, *([-+]?{_UNSIGNED}) *\)")
_SPACED_SIGN = re.compile(rf"(?<=[\d.]) +([-+−]) +(?={_UNSIGNED}\*?(?:im|[ijI])\b)")


def read_text_file(path: Path, columns: tuple[str, ...] | None, spec: RunSpec) -> Content:
    text = _with_compact_numbers(read_text(path, _LARGEST))
    table = read_table(path, text, lambda cells: _count_numbers(cells) == len(cells))
    if not table.rows:  # a column may hold words
        table = read_table(path, text, lambda cells: _count_numbers(cells) > 1)
    if not table.rows:
        raise SpecError("it holds no rows of numbers")
    numbers = np.array([[_number(cell) for cell in row.cells] for row in table.rows], complex)
    by_point = len(numbers) == spec.points and numbers.shape != spec.shape
    sizes = [n for n in numbers.shape if n > 1]
    grid = sorted(n for n in spec.shape if n > 1)
    is_matrix = not by_point and sorted(sizes) in (grid, sorted([spec.equation.fields, *grid]))
    if not (by_point or is_matrix):
        _require_no_lost_row(table, spec)
    names = list(columns) if columns else header_of(table, spec)
    if names and not columns:
        # Words under an unknown name are remarks.
        remarks = np.isnan(numbers).all(axis=0) & [meaning(n).role == "whole" for n in names]
        names = ["skip" if remark else name for name, remark in zip(names, remarks, strict=True)]
    skipped = [k for k, name in enumerate(names or ()) if meaning(name).role == "index"]
    for row, k in np.argwhere(~np.isfinite(numbers)):
        if k not in skipped:
            raise _bad_cell(table.rows[row].line, table.places[k], table.rows[row].cells[k])
    arrays = list(numbers.T)
    if columns:
        return Content(renamed(arrays, columns, spec), is_table=True)
    if names and not (is_matrix and all(meaning(n).role not in spec.coordinates for n in names)):
        return with_coordinates(names, arrays, spec)
    if is_matrix or not (names := names_by_place(arrays, spec)):
        return Content({"u": numbers}, notes=["as a matrix"])
    note = f"no names in it, so its columns are taken as {', '.join(names)}"
    return Content(renamed(arrays, names, spec), is_table=True, notes=[note])


def _with_compact_numbers(text: str) -> str:
    """Fortran's (1.5, -0.2) and Julia's 1.5 - 0.2im, without what could be a separator."""
    # Among semicolons or tabs, a lone (1,5) may be an accountant's −1.5.
    if re.search(r"\([^()\n]*[-.][^()\n]*\)", text) or not re.search("[;\t]", text):
        text = _PAIR.sub(r"\1+\2j", text)
    return _SPACED_SIGN.sub(r"\1", text)


def _number(cell: str) -> complex | None:
    try:
        return complex(cell)
    except ValueError:
        cell = re.sub(r"(?<=[\d.])(?:[dDf]|\*\^)(?=[-+\d])", "e", with_point(cell))
        cell = re.sub(
            r"\*?(?:im|[iI])(?=\)?$)", "j", re.sub(r" *([-+]) *(?=.*[ijIm]$)", r"\1", cell)
        )
    try:
        return complex(cell.replace("+-", "-").replace("++", "+"))
    except ValueError:
        return None


def _count_numbers(cells: list[str]) -> int:
    # Python reads a lone j as a number, and a header has an I for the intensity.
    return sum(_number(cell) is not None and cell not in ("I", "i", "j", "im") for cell in cells)


def _require_no_lost_row(table: Table, spec: RunSpec) -> None:
    """A first row with a bad cell looks like a title."""
    width = len(table.places)
    for line, text in [each for each in table.above if not is_comment(each[1])][::-1][:1]:
        cells = split_cells(text, table.separator)
        if sum(map(bool, cells)) != width or "=" in text:
            return
        if _count_numbers(cells) or (width == 1 and len(table.rows) == spec.points - 1):
            for place, cell in enumerate(cells):
                if cell and not _count_numbers([cell]):
                    raise _bad_cell(line, place, cell)


def _bad_cell(line: int, place: int, cell: str) -> SpecError:
    number = _number(cell)
    found = "NaN or infinity" if number is not None and not cmath.isfinite(number) else brief(cell)
    found = found if cell else "an empty cell"
    return SpecError(f"line {line}, column {place + 1}: expected a number, not {found}")
