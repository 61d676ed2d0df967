"""The error and the warning that users see, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the place and the mend."""


class SmsimWarning(UserWarning):
    """A result stands, but rests on something that the user should know."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and offer the nearest name or else all of them."""
    choices = list(known)
    by_lower = {choice.lower(): choice for choice in choices}
    close = get_close_matches(str(name).lower(), by_lower, n=1)
    if close:
        return f"unknown {kind} {name!r}; did you mean {by_lower[close[0]]!r}?"
    shown = ", ".join(choices[:40]) + (", ..." if len(choices) > 40 else "")
    return f"unknown {kind} {name!r}; choose from {shown}"
