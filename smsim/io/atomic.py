"""Files that appear whole or not at all, and that can be replaced while someone reads them."""

import atexit
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

PARTIAL = ".partial"
_HELD = "<a file that smsim holds>"


@contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[Path]:
    """Give a name to write to, and put that file in the place of `path` if all goes well.

    A `durable` file also outlasts a power cut, so its sources may be deleted afterwards.
    """
    draft = path.with_name(path.name + PARTIAL)
    try:
        yield draft
        if durable:
            flush(draft)
        _replace(draft, path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def flush(path: Path) -> None:
    """Wait until all that has been written to a file is on the disk."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def _replace(draft: Path, path: Path) -> None:
    """Windows cannot replace a file that is open, but it can rename a `HeldFile`."""
    try:
        draft.replace(path)
    except PermissionError:
        if not path.is_file():
            raise
        aside = path.rename(path.with_name(f"{path.name}.{uuid4().hex[:8]}{PARTIAL}"))
        try:
            draft.replace(path)
        except OSError:
            aside.rename(path)
            raise
        with suppress(OSError):
            aside.unlink()


class HeldFile(io.FileIO):
    """A file open for reading. It keeps its content when another file takes its name."""

    def __init__(self, path: Path, identity: tuple[int, int] | None = None) -> None:
        super().__init__(path, "rb", opener=_open_letting_others_delete)
        status = os.fstat(self.fileno())
        self.path, self.identity = path.absolute(), (status.st_size, status.st_mtime_ns)
        if identity not in (None, self.identity):
            self.close()
            raise OSError(f"{path} has been replaced since these results were opened")

    def __repr__(self) -> str:
        return _HELD  # HDF5 takes this for the file's name.

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return HeldFile, (self.path, self.identity)

    def __deepcopy__(self, memo: object) -> "HeldFile":
        return self

    def __del__(self) -> None:
        self.close()  # It lives as long as the results that read from it, so this is no leak.


@atexit.register
def _close_held_files() -> None:
    """HDF5 closes what is left after Python has ended, and a Python file then crashes it."""
    if h5py := sys.modules.get("h5py"):
        for file in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE):
            if file.valid and file.name == _HELD.encode():
                h5py.File(file).close()


def _open_letting_others_delete(name: str, flags: int) -> int:
    if sys.platform != "win32":
        return os.open(name, flags)
    import _winapi
    import msvcrt

    share_read_write_delete = 7
    handle = _winapi.CreateFile(
        str(name), _winapi.GENERIC_READ, share_read_write_delete, 0, _winapi.OPEN_EXISTING, 0, 0
    )
    return msvcrt.open_osfhandle(handle, os.O_RDONLY | os.O_NOINHERIT)
