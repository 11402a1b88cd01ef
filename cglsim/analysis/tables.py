"""CSV files."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from cglsim.store.files import write_text


def write_csv(table: pd.DataFrame, path: Path) -> None:
    texts = {name: table[name].map(_inert) for name in table.select_dtypes(["object", "string"])}
    write_text(path, table.assign(**texts).to_csv(index=False, lineterminator="\n"))


def _inert(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    risky = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell
