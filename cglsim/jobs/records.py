"""What a step of the workflow notes beside its results: their origin, and what they show."""

from __future__ import annotations

import contextlib
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from cglsim.store.files import write_text

_FOLDER = ".cglsim"
PLANNED = "planned"  # the record of the study as it was last begun


@dataclass
class Record:
    digest: str = ""  # of all that the results depend on
    runs: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    open_ended: bool = False  # it will use more runs than are listed

    def write(self, folder: Path, step: str) -> None:
        if records_of(folder).get(step) != self:
            write_text(folder / _FOLDER / f"{step}.json", json.dumps(asdict(self)))


def records_of(folder: Path) -> dict[str, Record]:
    records = {}
    for path in sorted((folder / _FOLDER).glob("*.json")):
        with contextlib.suppress(OSError, ValueError, TypeError):
            records[path.stem] = Record(**json.loads(path.read_text()))
    return records


def forget(folder: Path, step: str) -> None:
    (folder / _FOLDER / f"{step}.json").unlink(missing_ok=True)


def is_current(folder: Path, step: str) -> bool:
    records = records_of(folder)
    return step in records and records[step].digest == records.get(PLANNED, Record()).digest


def current_record(folder: Path) -> Record:
    """Those of all the steps in one, but for any that an edit of the study has outdated."""
    records = records_of(folder)
    joined = Record(records.get(PLANNED, Record()).digest)
    for record in (each for each in records.values() if each.digest == joined.digest):
        joined.findings += record.findings
        joined.warnings += record.warnings
    return joined
