"""The error and the warning that users see, and the wording that they share."""

import json
import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches

# Not a context variable, since the threads of a command must see it too.
_on_command_line = False


class InputError(ValueError):
    """Bad input. The message says where the fault is and how to fix it.

    Examples
    --------
    >>> import smsim
    >>> try:
    ...     smsim.read_trajectories("log.csv", layout="event")
    ... except smsim.InputError as error:
    ...     print(str(error).split('; ')[1])
    did you mean 'events'?
    """


class SmsimWarning(UserWarning):
    """A result stands, but rests on an assumption that the user should check.

    Examples
    --------
    To treat every such assumption as an error:

    >>> import warnings, smsim
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", smsim.SmsimWarning)
    """


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and offer the nearest name or else all of them."""
    choices = list(known)
    by_lower = {choice.lower(): choice for choice in choices}
    close = get_close_matches(str(name).lower(), by_lower, n=1)
    if close:
        return f"unknown {kind} {name!r}; did you mean {by_lower[close[0]]!r}?"
    shown = ", ".join(choices[:40]) + (", ..." if len(choices) > 40 else "")
    return f"unknown {kind} {name!r}; choose from {shown}"


@contextmanager
def command_line() -> Iterator[None]:
    """Inside this block, messages name flags in place of Python's keywords."""
    global _on_command_line
    before, _on_command_line = _on_command_line, True
    try:
        yield
    finally:
        _on_command_line = before


def for_caller(python: str, command: str) -> str:
    """One of two wordings, for advice that differs by more than the spelling of an option."""
    return command if _on_command_line else python


def option(name: str = "", /, **values: object) -> str:
    """An option as its caller would type it: a keyword in Python, a flag on the command line.

    Give a keyword's name to mention it, or keywords with values to suggest them. Call it when the
    message is made, never at import.

    >>> print(option("until"), "or", option(sort=True, columns={"id": "Air unit"}))
    `until` or sort=True, columns={"id": "Air unit"}
    >>> with command_line():
    ...     print(option("until"), "or", option(sort=True, columns={"id": "Air unit"}))
    --until or --sort --columns 'id=Air unit'
    """
    if name:
        return for_caller(f"`{name}`", f"--{name.replace('_', '-')}")
    if _on_command_line:
        return " ".join(option(key) + _as_typed(value) for key, value in values.items())
    return ", ".join(f"{key}={_as_python(value)}" for key, value in values.items())


def _as_python(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_as_python(k)}: {_as_python(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_python, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else str(value)


def _as_typed(value: object) -> str:
    if value is True:
        return ""
    if isinstance(value, Mapping):
        value = [f"{key}={entry}" for key, entry in value.items()]
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    return f" {shlex.quote(text)}"
