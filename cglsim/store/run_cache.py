"""Every run of a workflow, by name, so that none is computed twice.

A large run is a zarr store of its own. Small ones are packed together in zip files, because a
sweep would otherwise make hundreds of thousands of files, and spend its time making them.
"""

from __future__ import annotations

import contextlib
import functools
import json
import math
import re
import shutil
import time
import uuid
import zipfile
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cglsim.spec.identity import digest, lineage
from cglsim.store.files import replacing
from cglsim.store.format import FORMAT_VERSION, RunData, StoreError, require_known_version

_PACK_BYTES, _PACK_SECONDS = 2**26, 10.0
_NAME = re.compile(r"[0-9a-f]{20}-[0-9a-f]{12}(\+|\.zarr(\.partial)?$)")


class Address(NamedTuple):
    path: Path
    member: str | None = None  # the run's name, if it is in a pack
    evidence: Address | None = None


class RunCache:
    def __init__(self, results: Path) -> None:
        self.folder = results / "_runs"
        self._unsaved: dict[str, RunData] = {}
        self._unsaved_bytes, self._saved_at = 0, time.monotonic()

    def store_path(self, name: str) -> Path:
        return self.folder / f"{name}.zarr"

    def relatives(self, name: str) -> list[Path]:
        """Finished stores that differ from this run only in their end and their snapshots."""
        found = self.folder.glob(f"{lineage(name)}-*.zarr")
        return sorted(path for path in found if "+" not in path.name)

    def address(self, name: str, request: str | None = None) -> Address | None:
        """With a `request`, it leads to that evidence about the run too, if there is any."""
        if request and (found := self.address(name)):
            return found._replace(evidence=self.address(evidence_name(name, request)))
        if self.store_path(name).exists():
            return Address(self.store_path(name))
        return Address(self._index[name], name) if name in self._index else None

    def get(self, name: str, request: str | None = None, reader: Reader | None = None) -> RunData:
        if request and (beside := evidence_name(name, request)) in self:
            run, evidence = (self.get(each, None, reader) for each in (name, beside))
            return replace(run, attrs=run.attrs | {"evidence": evidence.attrs["evidence"]})
        if name in self._unsaved:
            return self._unsaved[name]
        if (address := self.address(name)) is None:
            raise StoreError(f"the run {name} is missing; run the workflow again", file=self.folder)
        with Reader() as own:
            return (reader or own).read(address)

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
        # Packs are read in the order of their names, so a later format replaces an earlier.
        path = self.folder / "packs" / f"v{FORMAT_VERSION}-{uuid.uuid4().hex[:16]}.zip"
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as stream, zipfile.ZipFile(stream, "w") as pack:
            for name, run in self._unsaved.items():
                pack.writestr(name, _encode(run))
        self._packs[path] = dict.fromkeys(self._unsaved, 0)
        self._index.update(dict.fromkeys(self._unsaved, path))
        self._unsaved, self._unsaved_bytes, self._saved_at = {}, 0, time.monotonic()

    def look_again(self) -> None:
        """For what other processes have packed since."""
        for name in ("_packs", "_index"):
            vars(self).pop(name, None)

    def sizes(self) -> Counter[str]:
        """The bytes that each run takes, with all that belongs to it, finished or not."""
        sizes: Counter[str] = Counter()
        for name, size in (each for members in self._packs.values() for each in members.items()):
            sizes[_owner(name)] += size
        for path in self._loose():
            files = path.rglob("*") if path.is_dir() else [path]
            sizes[_owner(path.name)] += sum(f.stat().st_size for f in files if f.is_file())
        return sizes

    def remove(self, names: Collection[str]) -> None:
        """These runs, their checkpoints, and the entries `NAME+…` that belong to them."""
        for path in (path for path in self._loose() if _owner(path.name) in names):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        for path, members in list(self._packs.items()):
            kept = {name: size for name, size in members.items() if _owner(name) not in names}
            if not kept:
                path.unlink(missing_ok=True)
            elif len(kept) < len(members):
                with (
                    zipfile.ZipFile(path) as old,
                    replacing(path) as stream,
                    zipfile.ZipFile(stream, "w") as new,
                ):
                    for name in kept:
                        new.writestr(name, old.read(name))
            self._packs[path] = kept
        vars(self).pop("_index", None)

    def _loose(self) -> list[Path]:
        return [path for path in self.folder.glob("*-*") if _NAME.match(path.name)]

    @functools.cached_property
    def _packs(self) -> dict[Path, dict[str, int]]:
        """The size of each member of each pack."""
        packs = {}
        for path in sorted((self.folder / "packs").glob("*.zip")):
            # The runs of a pack that was cut short count as missing, and are computed again.
            with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as pack:
                packs[path] = {member.filename: member.file_size for member in pack.infolist()}
        return packs

    @functools.cached_property
    def _index(self) -> dict[str, Path]:
        return {name: path for path, members in self._packs.items() for name in members}


def evidence_name(run: str, request: str) -> str:
    return f"{run}+evidence-{digest(request)[:8]}"


def _owner(entry: str) -> str:
    return re.split(r"[+.]", entry, maxsplit=1)[0]


class Reader(contextlib.ExitStack):
    """Reads many runs, and opens each pack once."""

    def __init__(self) -> None:
        super().__init__()
        self._packs: dict[Path, zipfile.ZipFile] = {}

    def read(self, address: Address) -> RunData:
        path, member, evidence = address
        if evidence:
            run = self.read(Address(path, member))
            run.attrs["evidence"] = self.read(evidence).attrs["evidence"]
            return run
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
