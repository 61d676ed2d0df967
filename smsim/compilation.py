"""Compiling with numba, with a cache that is keyed on the content of the code.

numba's own cache looks only at a function's own file, so after an upgrade it can run the old code
of a function that is called from another file. It also raises at a damaged cache file, or where no
folder is writable. Here each of these costs a compile and nothing more.
"""

from __future__ import annotations

import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any
from uuid import uuid4

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps, loads

import smsim

_CHECKSUM_BYTES = hashlib.sha256().digest_size

# The digest of each module's file, taken while it is imported: a later edit is not what runs.
_digests: dict[str, str] = {}


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator like `numba.njit(nogil=True, **options)`, whose machine code is kept on disk.

    Loading that code imports the parts of numba that it was made from. NumPy's reductions and
    searches, such as `cumsum` and `flatnonzero`, bring scipy.linalg, which takes a tenth of a
    second. The loops that every study runs do without them.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(nogil=True, **options)(function)
        if isinstance(function, FunctionType) and dispatcher is not function:
            _digests[function.__module__] = _file_digest(function.__module__)
            dispatcher._cache = _ContentCache(function)
        return dispatcher

    return decorate


class _ContentCache(NullCache):
    """One file for each signature, named by a digest of all that its machine code was made from."""

    def __init__(self, function: FunctionType) -> None:
        self.function = function
        self.beside_source = Path(function.__code__.co_filename).parent / "__pycache__"
        self.stem = f"{function.__module__}.{function.__name__}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Finished code needs only the runtime. numba's own cache loads the whole compiler too.
        rtsys.initialize(target_context)
        name = self._file_name(sig, target_context.codegen())
        for folder in self._folders():
            with suppress(Exception):
                content = (folder / name).read_bytes()
                checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if hashlib.sha256(payload).digest() == checksum:
                    return CompileResult._rebuild(target_context, *loads(payload))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # It holds addresses in this process.
            return
        name, payload = self._file_name(sig, cres.codegen), dumps(cres._reduce())
        for folder in self._folders():
            draft = folder / f"{uuid4().hex}.partial"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(folder / name)
            except OSError:
                with suppress(OSError):
                    draft.unlink()
                continue
            if folder == self.beside_source:  # The other folders serve several installations.
                self._delete_outdated(folder)
            return

    def _delete_outdated(self, folder: Path) -> None:
        for path in folder.glob(f"{self.stem}-*.nbc"):
            with suppress(OSError):
                if self._source_digest not in path.name:
                    path.unlink()

    def _folders(self) -> Iterator[Path]:
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            yield Path(chosen)
        yield self.beside_source
        with suppress(RuntimeError):  # The user has no home folder.
            home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
            yield Path(home or Path.home() / ".cache", "smsim")

    @cached_property
    def _source_digest(self) -> str:
        return _digest(smsim.__version__, sorted(set(_ingredients(self.function, set()))))

    def _file_name(self, sig: Any, codegen: Any) -> str:
        releases = sys.implementation.cache_tag, numba.__version__, np.__version__
        machine = codegen.magic_tuple(), numba.config.BOUNDSCHECK
        target = _digest(releases, machine, str(sig), list(_field_names(getattr(sig, "args", sig))))
        return f"{self.stem}-{self._source_digest}-{target}.nbc"


def _ingredients(function: FunctionType, seen: set[FunctionType]) -> Iterator[str]:
    """The files of a function and of all that it calls, and the constants that numba freezes."""
    seen.add(function)
    module = function.__module__
    yield _digests.get(module) or _file_digest(module)
    codes = [function.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
    names = sorted({name for code in codes for name in code.co_names})
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    used = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    used += [(name, cell.cell_contents) for name, cell in cells]
    used += [("defaults", function.__defaults__)]
    for _, value in list(used):
        if isinstance(value, ModuleType) and value.__name__.startswith("smsim"):
            used += [(name, vars(value)[name]) for name in names if name in vars(value)]
    for name, value in used:
        value = getattr(value, "py_func", value) if callable(value) else value
        if isinstance(value, FunctionType) and value.__module__.startswith("smsim"):
            yield from () if value in seen else _ingredients(value, seen)
        elif isinstance(value, type):
            yield f"{module}.{name} {getattr(value, '_fields', '')}"
        elif isinstance(value, np.ndarray):
            yield f"{module}.{name} {value.dtype} {value.tolist()}"
        elif isinstance(value, int | float | complex | str | tuple | np.generic):
            yield f"{module}.{name} {value!r}"


def _field_names(types: Any) -> Iterator[str]:
    """Machine code reads a named tuple by position, and a signature's text omits the names."""
    for kind in types:
        yield from getattr(kind, "fields", ())
        yield from _field_names(getattr(kind, "types", ()))


def _file_digest(module: str) -> str:
    found: Any = sys.modules[module]
    return hashlib.sha256(found.__loader__.get_data(found.__file__)).hexdigest()


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


@compiled(fastmath={"reassoc"})
def plus(total: float, term: float) -> float:
    """A step of a sum whose terms may be added in any order, which lets its loop vectorise.

    The order depends on the number of terms and on the processor, but not on where they lie.
    """
    return total + term
