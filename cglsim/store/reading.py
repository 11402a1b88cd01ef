"""Reading files so that a failure to read is never taken for absence, or for damage.

NFS and Lustre give ESTALE and EIO on healthy files. Such an error is retried, and then raised as
the `OSError` that it is. `Path.exists` and `Path.glob` would swallow it in some versions of Python.
"""

from __future__ import annotations

import contextlib
import errno
import io
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, TypeVar

Result = TypeVar("Result")

PAUSES = (0.1, 0.5, 2.0, 5.0)  # seconds before each further try
_MAY_PASS = (errno.ESTALE, errno.EIO, errno.ETIMEDOUT, errno.EAGAIN)
_ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)


class BadArchive(Exception):
    """All its bytes were read, and they make no sense."""


def may_pass(error: OSError) -> bool:
    return error.errno in _MAY_PASS


def patiently(read: Callable[[], Result]) -> Result:
    for pause in PAUSES:
        try:
            return read()
        except OSError as error:
            if not may_pass(error):
                raise
        time.sleep(pause)
    return read()


def if_there(read: Callable[[], Result]) -> Result | None:
    """None only if the system says that there is no such file."""
    try:
        return patiently(read)
    except _ABSENT:
        return None


def exists(path: Path) -> bool:
    return if_there(path.stat) is not None


def entries_of(folder: Path, suffix: str = "") -> list[Path]:
    """Sorted, and without the hidden ones."""
    names = sorted(if_there(lambda: os.listdir(folder)) or ())
    return [folder / name for name in names if name.endswith(suffix) and not name.startswith(".")]


def read_archive(path: Path, read: Callable[[BinaryIO], Result]) -> Result:
    """zipfile reports a read error as a bad archive, so damage is judged on a copy in memory."""
    try:
        with path.open("rb") as stream:
            return read(stream)
    except Exception:
        content = patiently(path.read_bytes)
    with as_bad_archive():
        return read(io.BytesIO(content))


@contextlib.contextmanager
def as_bad_archive() -> Iterator[None]:
    """Around the reading of an archive in memory, where a wrong byte can raise nearly anything."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise BadArchive(str(error)) from None
