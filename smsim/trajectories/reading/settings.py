"""What the user has said about a file, checked once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

from smsim.errors import InputError, option, unknown
from smsim.io.names import fold
from smsim.trajectories.reading.advice import Advisor

SECONDS = {
    "seconds": 1, "minutes": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800,
    "months": 2_629_800, "years": 31_557_600,
}  # fmt: skip

_CHOICES = {
    "layout": (
        "events", "sojourns", "start-stop", "sequence", "letters", "lifetimes", "counting",
        "transitions", "wide", "panel",
    ),
    "time": ("continuous", "discrete"),
    "unit": tuple(SECONDS),
    "dates": ("day-first", "month-first", "year-first"),
    "repeats": ("jump", "merge"),
    "first_start": ("age", "origin"),
}  # fmt: skip


@dataclass(frozen=True)
class Settings:
    """The options of `read_trajectories` that shape the trajectories; see there."""

    layout: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    time: str | None = None
    until: float | str | date | None = None
    since: float | str | date | None = None
    row_state: str | None = None
    gap_state: str | None = None
    states: Sequence[str] | None = None
    absorbing: Sequence[str] = ()
    unit: str | None = None
    dates: str | None = None
    decimal: str | None = None
    start_censored: bool = False
    repeats: str = "jump"
    zero_sojourns: bool = False
    match_case: bool = False
    sort: bool = False
    one_trajectory: bool = False
    first_state: str | None = None
    first_start: str | None = None
    exact_states: Sequence[str] = ()
    censor_codes: Sequence[str] = ()
    ignore: Sequence[str] = ()
    advisor: Advisor = field(default_factory=Advisor)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(unknown(option(name), value, choices))
        if self.states is not None and len(set(self.states)) < len(self.states):
            raise InputError(f"a state is listed twice in {', '.join(self.states)}")
        gap_state, row_state = option("gap_state"), option("row_state")
        if self.gap_state is None:
            if self.row_state is not None:
                raise InputError(
                    f"{row_state} is for start/stop tables with gaps; name the state between "
                    f"the rows with {gap_state}, or leave it out"
                )
        elif self.layout not in (None, "start-stop"):
            raise InputError(
                f"{gap_state} is for start/stop tables; leave it or {option('layout')} out"
            )
        elif self.row_state is not None and fold(self.row_state) == fold(self.gap_state):
            raise InputError(f"{row_state} and {gap_state} are the same state; name two")
        elif self.row_state is not None and "state" in self.columns:
            raise InputError(f"{row_state} and {option('columns')} both give the state; keep one")
