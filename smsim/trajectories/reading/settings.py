"""What the user has said about a file, checked once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

from smsim.errors import InputError, unknown
from smsim.io.names import fold

SECONDS = {
    "seconds": 1, "minutes": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800,
    "months": 2_629_800, "years": 31_557_600,
}  # fmt: skip

_CHOICES = {
    "layout": ("events", "sojourns", "start-stop", "sequence", "letters"),
    "time": ("continuous", "discrete"),
    "unit": tuple(SECONDS),
    "dates": ("day-first", "month-first", "year-first"),
    "repeats": ("jump", "merge"),
}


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

    def __post_init__(self) -> None:
        for option, choices in _CHOICES.items():
            if (value := getattr(self, option)) not in (None, *choices):
                raise InputError(unknown(f"--{option}", value, choices))
        if self.states is not None and len(set(self.states)) < len(self.states):
            raise InputError(f"a state is listed twice in {', '.join(self.states)}")
        if self.gap_state is None:
            for option, value in (("--row-state", self.row_state), ("--since", self.since)):
                if value is not None:
                    raise InputError(
                        f"{option} is for start/stop tables with gaps; name the state between "
                        "the rows with --gap-state, or leave it out"
                    )
        elif self.layout not in (None, "start-stop"):
            raise InputError("--gap-state is for start/stop tables; leave it or --layout out")
        elif self.row_state is not None and fold(self.row_state) == fold(self.gap_state):
            raise InputError("--row-state and --gap-state are the same state; name two")
        elif self.row_state is not None and "state" in self.columns:
            raise InputError("--row-state and --columns state=NAME both give the state; keep one")
