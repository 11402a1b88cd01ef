"""Tables of text, as spreadsheets and other programs save them."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from cglsim.spec.errors import SpecError

_DECIMAL_COMMA = re.compile(r"[-+−]?\d*,\d+([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([,.])\d{3}")
# A row that starts with a spreadsheet's error, such as #N/A or #DIV/0!, is no comment.
_COMMENT = re.compile(r"\s*(%|#(?!N/?[AVD]\b|[A-ZÀ-Ý/0]+[!?]|#{2,}[,;\t]))")
_BRACKETED = re.compile(r"\([\d.,]+\)")
_INVISIBLE = " \t\u200b\ufeff"


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    rows: list[Row]
    places: list[int]  # of each column in the file, from 0
    separator: str
    above: list[tuple[int, str]]  # the numbered lines before the rows, with the comments


def read_table(path: Path, text: str, starts_table: Callable[[list[str]], bool]) -> Table:
    """The rows from the first that `starts_table` accepts, with decimal commas made points.

    Empty rows, empty columns and comments are left out. The separator is whichever of semicolon,
    tab, comma, bar and space makes the earliest row acceptable.
    """
    filled = [
        (number, line)
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip(_INVISIBLE + ',;|"')
    ]
    lines = [(number, line) for number, line in filled if not is_comment(line)]
    for start, (first, line) in enumerate(lines[:100]):
        rest = "".join(text for _, text in lines[start : start + 100])
        # One column of decimal commas has no separator at all, so `;` is also the last resort.
        for separator in [each for each in ";\t,| " if each in line] + [";"]:
            if starts_table([cell for cell in split_cells(line, separator) if cell]):
                if separator == "," and re.search(r"\d,\d+ +[-+]?\d+,\d", rest):
                    continue
                rows = [Row(n, split_cells(text, separator)) for n, text in lines[start:]]
                above = [each for each in filled if each[0] < first]
                return Table(*_tidy(path, rows), separator, above)
    return Table([], [], "", [])


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def with_point(cell: str) -> str:
    return (cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell).replace("−", "-")


def split_cells(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    try:
        (cells,) = csv.reader([line], delimiter=separator, skipinitialspace=True)
    except csv.Error:
        return [line]
    return [cell.strip(_INVISIBLE) for cell in cells]


def _tidy(path: Path, rows: list[Row]) -> tuple[list[Row], list[int]]:
    width = max(len(row.cells) for row in rows)
    padded = [row.cells + [""] * (width - len(row.cells)) for row in rows]
    used = [k for k in range(width) if any(cells[k] for cells in padded)]
    _require_one_decimal_mark(path, rows)
    for line, cells in rows:
        for cell in filter(_BRACKETED.fullmatch, cells):
            raise SpecError(f"line {line}: {cell} may mean a negative; use a sign", file=path)
    return [
        Row(row.line, [with_point(cells[k]) for k in used])
        for row, cells in zip(rows, padded, strict=True)
    ], used


def _require_one_decimal_mark(path: Path, rows: list[Row]) -> None:
    cells = [(row.line, cell) for row in rows for cell in row.cells]
    commas = [(line, cell) for line, cell in cells if _DECIMAL_COMMA.fullmatch(cell)]
    if not commas:
        return
    points = [(line, cell) for line, cell in cells if re.fullmatch(r"[-+]?\d*\.\d+", cell)]
    if points or all(_GROUPED.fullmatch(cell) for _, cell in commas):
        line, cell = next((each for each in points if _GROUPED.fullmatch(each[1])), commas[0])
        raise SpecError(
            f"line {line}: it is unclear whether {cell} has decimals or thousands; "
            "write every number with a decimal point and no grouping",
            file=path,
        )
