"""Every run of a workflow, by name, so that none is computed twice.

A large run is a zarr store of its own. Small ones are packed together in zip files, because a
sweep would otherwise make hundreds of thousands of files, and spend its time making them.
"""

from __future__ import annotations

import contextlib
import json
import math
import time
import uuid
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cglsim.spec.identity import lineage
from cglsim.store.files import replacing
from cglsim.store.format import RunData, StoreError, require_known_version

_PACK_BYTES, _PACK_SECONDS = 2**26, 10.0


class Address(NamedTuple):
    path: Path
    member: str | None = None  # the run's name, if it is in a pack


class RunCache:
    def __init__(self, results: Path) -> None:
        self.folder = results / "_runs"
        self._index: dict[str, Path] | None = None
        self._unsaved: dict[str, RunData] = {}
        self._unsaved_bytes, self._saved_at = 0, time.monotonic()

    def store_path(self, name: str) -> Path:
        return self.folder / f"{name}.zarr"

    def relatives(self, name: str) -> list[Path]:
        """Finished stores that differ from this run only in their end and their snapshots."""
        return sorted(self.folder.glob(f"{lineage(name)}-*.zarr"))

    def address(self, name: str) -> Address | None:
        if self.store_path(name).exists():
            return Address(self.store_path(name))
        if self._index is None:
            self._index = dict(self._packed_runs())
        return Address(self._index[name], name) if name in self._index else None

    def get(self, name: str) -> RunData:
        if name in self._unsaved:
            return self._unsaved[name]
        if (address := self.address(name)) is None:
            raise StoreError(f"the run {name} is missing; run the workflow again", file=self.folder)
        with Reader() as reader:
            return reader.read(address)

    def __contains__(self, name: str) -> bool:
        return name in self._unsaved or self.address(name) is not None

    def is_packed(self, name: str) -> bool:
        return name in self._unsaved or bool((address := self.address(name)) and address.member)

    def pack(self, name: str, run: RunData) -> None:
        self._unsaved[name] = run
        self._unsaved_bytes += sum(values.nbytes for _, values in run.variables.values())
        if self._unsaved_bytes > _PACK_BYTES or time.monotonic() - self._saved_at > _PACK_SECONDS:
            self.save()

    def save(self) -> None:
        if not self._unsaved:
            return
        path = self.folder / "packs" / f"{uuid.uuid4().hex[:16]}.zip"
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as stream, zipfile.ZipFile(stream, "w") as pack:
            for name, run in self._unsaved.items():
                pack.writestr(name, _encode(run))
        if self._index is not None:
            self._index.update(dict.fromkeys(self._unsaved, path))
        self._unsaved, self._unsaved_bytes, self._saved_at = {}, 0, time.monotonic()

    def _packed_runs(self) -> Iterator[tuple[str, Path]]:
        for path in sorted((self.folder / "packs").glob("*.zip")):
            # The runs of a pack that was cut short count as missing, and are computed again.
            with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as pack:
                yield from ((name, path) for name in pack.namelist())


class Reader(contextlib.ExitStack):
    """Reads many runs, and opens each pack once."""

    def __init__(self) -> None:
        super().__init__()
        self._packs: dict[Path, zipfile.ZipFile] = {}

    def read(self, address: Address) -> RunData:
        path, member = address
        if member is None:
            from cglsim.store.opening import read_store

            return read_store(path)
        try:
            if path not in self._packs:
                self._packs[path] = self.enter_context(zipfile.ZipFile(path))
            run = _decode(self._packs[path].read(member))
        except zipfile.BadZipFile:
            raise StoreError("it is damaged; delete it to compute it again", file=path) from None
        require_known_version(run.attrs, path)
        return run


def _encode(run: RunData) -> bytes:
    """One line of JSON, then the arrays that it lists, in C order."""
    arrays = {n: (dims, v.shape, v.dtype.str) for n, (dims, v) in run.variables.items()}
    header = json.dumps({"attrs": run.attrs, "arrays": arrays, "descriptions": run.descriptions})
    return b"".join([header.encode(), b"\n", *(v.tobytes() for _, v in run.variables.values())])


def _decode(content: bytes) -> RunData:
    offset = content.index(b"\n") + 1
    header, variables = json.loads(content[:offset]), {}
    for name, (dims, shape, dtype) in header["arrays"].items():
        values = np.frombuffer(content, dtype, math.prod(shape), offset).reshape(shape)
        variables[name] = (tuple(dims), values.copy())
        offset += values.nbytes
    return RunData(variables, header["attrs"], header["descriptions"])
