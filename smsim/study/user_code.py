"""A user's code: finding `module:name`, and sending functions to workers that lack their files."""

from __future__ import annotations

import importlib
import os
import site
import sys
import sysconfig
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from smsim.errors import InputError, unknown
from smsim.estimators.r.function import RFunction, is_r_reference
from smsim.estimators.r.process import keeping_r


def is_reference(name: object) -> bool:
    """Whether `name` has the form `module:name`."""
    return isinstance(name, str) and ":" in name


def split_reference(reference: str) -> tuple[str, str]:
    """The module and the name in it. Nothing is imported."""
    if is_r_reference(reference):
        file, _, name = reference.rpartition(":")
        return file.strip(), name.strip()
    module, _, name = (part.strip() for part in reference.partition(":"))
    if module.endswith(".py"):
        raise InputError(f"{reference!r}: leave out the '.py', as in '{Path(module).stem}:{name}'")
    if not all(part.isidentifier() for part in (*module.split("."), *name.split("."))):
        raise InputError(f"{reference!r} is not of the form 'module:function' or 'file.R:function'")
    return module, name


@contextmanager
def beside(folder: Path | None, references: list[str]) -> Iterator[None]:
    """A block in which `references` can be resolved and called. It leaves no R running."""
    modules = [reference for reference in references if not _names_r_file(reference, folder)]
    with keeping_r(), _importing_from(folder, modules):
        yield


def _names_r_file(reference: str, folder: Path | None) -> bool:
    """`tools.r:name` is the Python module `r` only if there is a package `tools` that has it."""
    if not is_r_reference(reference):
        return False
    file = split_reference(reference)[0]
    return not os.path.isfile(Path(folder or "", file.replace(".", "/") + ".py"))


@contextmanager
def _importing_from(folder: Path | None, references: list[str]) -> Iterator[None]:
    """Let modules be imported from `folder` first, and forget them afterwards.

    So each run sees the files as they are now, and two studies may each have an `estimator.py`.
    """
    if folder is None or not references:
        yield
        return
    named = {split_reference(reference)[0].partition(".")[0] for reference in references}
    shadowed = {top for top in named if _home(folder, top) and top != "smsim"}
    displaced = {
        name: sys.modules.pop(name)
        for name in list(sys.modules)
        if name.partition(".")[0] in shadowed
    }
    before, bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    # Python would take an edit within the second of the last import for no edit at all.
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.dont_write_bytecode = bytecode
        if str(folder) in sys.path:
            sys.path.remove(str(folder))
        for name in set(sys.modules) - before:
            top = name.partition(".")[0]
            if top != "smsim" and _is_own(sys.modules[name]) and _home(folder, top):
                del sys.modules[name]
        sys.modules.update(displaced)


def resolve(reference: str, folder: Path | None) -> Any:
    """Import what `module:name` stands for. Call it within `beside(folder)`."""
    if _names_r_file(reference, folder):
        return RFunction.read(reference, folder)
    module_name, name = split_reference(reference)
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        absent = error.name if isinstance(error, ModuleNotFoundError) else None
        if absent and f"{module_name}.".startswith(f"{absent}."):
            where = f"in {folder} or " if folder else ""
            raise InputError(
                f"{reference!r}: there is no module {module_name!r} {where}among the installed "
                f"ones; put {module_name.replace('.', '/')}.py beside the study file"
            ) from None
        raise InputError(
            f"{reference!r}: importing {module_name!r} raised {describe_exception(error)}"
        ) from error
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        public = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        raise InputError(f"{reference!r}: {unknown('function', name, public)}") from None


def describe_exception(error: BaseException) -> str:
    """The exception on one line, with the last place in a user's file that it passed through."""
    text = " ".join(str(error).split())[:500]
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if is_own_file(frame.filename)]
    place = ""
    if own:
        # A function that was sent to a worker keeps its name and its lines, but not its file.
        last = own[-1]
        where = Path(last.filename).name if last.name == "<module>" else f"in {last.name}"
        place = f" ({where}, line {last.lineno})"
    line = f"{type(error).__name__}{': ' if text else ''}{text}{place}"
    # HDF5 takes neither NUL nor what UTF-8 cannot encode.
    return line.replace("\0", "\\0").encode(errors="backslashreplace").decode()


def pack(thing: object) -> bytes:
    """Pickle `thing` with the code of every function in it that is not from an installed module."""
    import cloudpickle

    registered = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if _is_own(module) and module.__name__ == name and name not in registered
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(thing)
    except Exception:
        # Its module holds a lock, an open file or the like, so the worker has to import it.
        pass
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    return cloudpickle.dumps(thing)


def own_modules(modules: Iterable[ModuleType]) -> list[ModuleType]:
    """Those that are not installed, and all such that they have imported anything from."""
    found = list(dict.fromkeys(filter(_is_own, modules)))
    for module in found:
        for value in list(vars(module).values()):
            home = getattr(value, "__module__", None) if callable(value) else None
            used = sys.modules.get(home) if isinstance(home, str) else value
            if isinstance(used, ModuleType) and _is_own(used) and used not in found:
                found.append(used)
    return found


def _home(folder: Path, top: str) -> bool:
    package = folder / top
    return (folder / f"{top}.py").is_file() or (package.is_dir() and any(package.glob("*.py")))


def _is_own(module: object) -> bool:
    if not isinstance(module, ModuleType):
        return False
    # A lazy module would load itself at the touch of `__file__`.
    file = object.__getattribute__(module, "__dict__").get("__file__")
    return isinstance(file, str) and file.endswith(".py") and is_own_file(file)


def is_own_file(file: str) -> bool:
    return not file.startswith(_library_folders())


@cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), str(Path(__file__).parents[1])]
    return ("<frozen", *(str(Path(folder) / "_")[:-1] for folder in folders))
