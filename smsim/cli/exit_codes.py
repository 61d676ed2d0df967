"""How the program ends. Exit code 1 means a failed check or a counterexample, and nothing else."""

import os
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress

import typer

from smsim.errors import InputError

FAILED, BAD_INPUT, INCONCLUSIVE = 1, 2, 3
UNEXPECTED = 70  # EX_SOFTWARE of sysexits.h
INTERRUPTED, BROKEN_PIPE = 130, 141  # 128 and the number of the signal, as a shell reports them


def exit_code_of(program: Callable[[], object]) -> int:
    """Run `program`, say on standard error why it stopped, and return its exit code.

    Left alone, Python would exit 1 on any exception, and typer on a closed pipe or an abort.
    """
    try:
        try:
            program()
        finally:
            if sys.stdout is not None:
                sys.stdout.flush()
    except BaseException as error:
        code, message = _explain(error)
        with suppress(OSError, ValueError, AttributeError):
            sys.stderr.write(message)
        _drop_unwritable_output()
        return code
    return 0


def _explain(error: BaseException) -> tuple[int, str]:
    if isinstance(error, SystemExit):
        code, meant = error.code or 0, isinstance(error.__context__, typer.Exit)
        if isinstance(code, int) and (code != FAILED or meant):
            return code, ""
    if any(isinstance(cause, KeyboardInterrupt) for cause in _causes(error)):
        return INTERRUPTED, ""
    if isinstance(error, SystemExit) and error.__context__ is not None:
        error = error.__context__
    if isinstance(error, BrokenPipeError):
        return BROKEN_PIPE, ""
    if isinstance(error, InputError):
        return BAD_INPUT, f"error: {error}\n"
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return BAD_INPUT, f"error: {place}{error.strerror or error}\n"
    if isinstance(error, MemoryError):
        detail = f" ({error})" if str(error) else ""
        return BAD_INPUT, f"error: the memory ran out{detail}; ask for less at a time\n"
    return UNEXPECTED, "".join(traceback.format_exception(error))


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """Compiled code and imports wrap Ctrl-C in errors of their own."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def _drop_unwritable_output() -> None:
    """Python flushes both streams as it ends, and would change the exit code if that failed."""
    for stream in (sys.__stdout__, sys.__stderr__):
        try:
            if stream is not None and not stream.closed:
                stream.flush()
        except OSError:
            assert stream is not None
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
