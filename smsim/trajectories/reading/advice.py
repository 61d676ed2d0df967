"""Options for a message to suggest, each of which is first tried on the file."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from smsim.errors import InputError, SmsimWarning, option

Keywords = Mapping[str, Any]
Offer = tuple[str, Keywords]  # Words that lead up to some options, and those options.

# A reading may need one of these as well, whatever else is wrong with it.
_COMPANIONS = ("sort", "zero_sojourns")
# A reading that stops at one of these questions has got as far as the user can take it.
_QUESTIONS = ("dates", "decimal")


@dataclass(frozen=True)
class Advisor:
    """Words the offers under which the file can be read, and drops the others.

    `attempt` reads the file again with some keywords changed, and `given` holds the user's own.
    Within an attempt there is no `attempt`, and every offer is worded untried.
    """

    attempt: Callable[[Keywords], object] | None = None
    given: Keywords = field(default_factory=dict)

    def working(self, offers: Iterable[Offer], most: int = 4, alone: bool = False) -> list[str]:
        """The first `most` offers that work, each as its words and its options.

        An offer gets the companions that it needs, unless it has to work `alone`.
        """
        found: list[str] = []
        for words, changes in offers:
            if len(found) < most and (needed := self._tried(self._merged(changes), alone)):
                found.append(f"{words} {option(**needed)}")
        return found

    def alternatives(self, *offers: Offer, alone: bool = False) -> str:
        """The offers that work, to follow advice that always holds."""
        return "".join(f", or {text}" for text in self.working(offers, alone=alone))

    def choices(self, *offers: Offer, otherwise: str = "") -> str:
        """The offers that work, or else `otherwise`, as the last clauses of a message."""
        return "".join(f"; {text}" for text in self.working(offers) or [otherwise] if text)

    def _merged(self, changes: Keywords) -> dict[str, Any]:
        """A second `columns` or `ignore` would replace the user's, so it has to repeat theirs."""
        merged = dict(changes)
        if "columns" in changes:
            taken, own = changes["columns"].values(), self.given.get("columns", {})
            kept = {role: name for role, name in own.items() if name not in taken}
            merged["columns"] = kept | changes["columns"]
        if "ignore" in changes:
            merged["ignore"] = [*self.given.get("ignore", ()), *changes["ignore"]]
        return merged

    def _tried(self, changes: dict[str, Any], alone: bool = False) -> dict[str, Any] | None:
        if self.attempt is None:
            return changes
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SmsimWarning)
                self.attempt(changes)
        except InputError as error:
            if any(option(name) in str(error) or f"{name}=" in str(error) for name in _QUESTIONS):
                return changes
            for name in () if alone else _COMPANIONS:
                if name not in changes and option(**{name: True}) in str(error):
                    return self._tried(changes | {name: True})
            return None
        return changes


def warn(message: str) -> None:
    """Warn of an assumption. `read_trajectories` points the warning at its caller."""
    warnings.warn(message, SmsimWarning, stacklevel=2)
