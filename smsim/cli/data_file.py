"""The options that say how to read a file of observed data, and what its states mean."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from smsim.cli.values import parse_names, parse_pairs, parse_table
from smsim.errors import SmsimWarning

if TYPE_CHECKING:
    from smsim.trajectories.reading.observed import Observed

_MEANING = {
    "up": "The working states, as in ok,worn.",
    "absorbing": "The final states.",
    "initial": "uniform, stationary, a state, or a=0.7,b=0.3. By default the first states' shares.",
    "reward": "Rates and rewards of jumps, as in 'a=1,b=0.5,a->b=-9'. By default 1 while up.",
}
_FILE = {
    "layout": "events, sojourns, start-stop, lifetimes, counting, transitions, panel, wide, "
    "sequence or letters. By default it is detected.",
    "columns": "Your columns' names, as in id=Machine,state=Mode,time=Date (or time=Date+Hour).",
    "time": "discrete or continuous. By default only sequences and wide tables are discrete.",
    "until": "The end of observation, a number or a date. Later rows are left out.",
    "states": "All the states, in order. By default those that occur.",
    "unit": "Count timestamps in seconds, minutes, hours, days (default), weeks, months or years.",
    "dates": "day-first, month-first or year-first, if the dates are ambiguous.",
    "decimal": "The decimal mark, if the numbers are ambiguous.",
    "sheet": "The sheet of a workbook.",
    "encoding": "The encoding of a text file, such as cp1250.",
    "repeats": "A row that repeats the state is a 'jump' to itself (default), or is to 'merge'.",
    "gap_state": "The state between the rows of a start/stop table, such as a list of outages.",
    "row_state": "With --gap-state, the state of all rows.",
    "since": "The start of observation, with --gap-state or where rows give only dates of events.",
    "first_state": "The state in which lifetimes and counting processes start.",
    "first_start": "A first start above 0 is the 'age' at delayed entry, or the 'origin' of time.",
    "exact_states": "In panel data, the states whose entry is timed exactly, such as death.",
    "censor_codes": "The values of the status, or else of the next state, that mean censored.",
    "ignore": "Columns to leave out, as in weight,comment.",
}
_FLAGS = {
    "start_censored": "Every first sojourn began before its observation did.",
    "zero_sojourns": "Accept sojourns of length 0, in the order of the file.",
    "match_case": "Names that differ in letter case alone are different.",
    "sort": "Put each trajectory's rows in order of time.",
    "one_trajectory": "All rows are one trajectory, though a column may look like an id.",
}


@dataclass(frozen=True)
class DataFile:
    """A file, with the options of the tables above as they were typed."""

    path: Path
    options: Mapping[str, Any]

    def read(self) -> tuple[Observed, dict[str, Any]]:
        """The trajectories, and the keywords `up`, `absorbing`, `initial` and `reward`."""
        from smsim.trajectories.reading import read_trajectories
        from smsim.trajectories.reading.coding import require_states

        given = {name: value for name, value in self.options.items() if value is not None}
        reading = {name: value for name, value in given.items() if name not in _MEANING}
        lists = ("states", "absorbing", "exact_states", "censor_codes", "ignore")
        reading |= {name: parse_names(given.get(name)) for name in lists}
        reading["columns"] = parse_pairs(given.get("columns"), "--columns", "ROLE=NAME")
        data = read_trajectories(self.path, **reading)

        def states(names: Iterable[str], option: str) -> list[str]:
            return require_states(list(names), data[0].labels, f"--{option}", str(self.path))

        def key_of(name: str, option: str) -> str | tuple[str, ...]:
            if option == "reward" and "->" in name and name not in data[0].labels:
                return tuple(states([end.strip()], option)[0] for end in name.split("->"))
            return states([name], option)[0]

        meaning: dict[str, Any] = {}
        for option in _MEANING.keys() & given.keys():
            text = given[option]
            if option in ("up", "absorbing"):
                meaning[option] = states(parse_names(text) or [], option)
            elif option == "initial" and "=" not in text:
                named = text in ("uniform", "stationary")
                meaning[option] = text if named else {states([text], option)[0]: 1.0}
            else:
                table = parse_table(text, f"--{option}") or {}
                meaning[option] = {key_of(name, option): value for name, value in table.items()}
        if data.absorbing:
            meaning["absorbing"] = list(data.absorbing)
        if data.layout == "lifetimes":
            meaning.setdefault("up", [x for x in data[0].labels if x not in data.absorbing])
        return data, meaning


def reads_data(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command, whose first parameter is a DataFile, the file argument and its options."""

    def parameter(name: str, annotation: Any, **default: Any) -> inspect.Parameter:
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        return inspect.Parameter(name, kind, annotation=annotation, **default)

    def options(helps: dict[str, str], kind: Any, default: Any) -> Iterator[inspect.Parameter]:
        for name, text in helps.items():
            option = Option(f"--{name.replace('_', '-')}", help=text)
            yield parameter(name, Annotated[kind, option], default=default)

    @wraps(command)
    def wrapper(file: Path, **given: Any) -> None:
        command(DataFile(file, {k: given.pop(k) for k in (*_MEANING, *_FILE, *_FLAGS)}), **given)

    parameters = [
        parameter("file", Annotated[Path, Argument(help="CSV, TSV, xlsx, text or FASTA.")]),
        *options(_MEANING, str | None, None),
        *list(inspect.signature(command).parameters.values())[1:],
        *options(_FILE, str | None, None),
        *options(_FLAGS, bool, False),
    ]
    vars(wrapper)["__signature__"] = inspect.Signature(parameters)
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper


@contextmanager
def warning_once() -> Iterator[set[str]]:
    """Show each warning once. The set gathers their words, so that no note repeats them."""
    said: set[str] = set()
    show = warnings.showwarning

    def once(message: Warning | str, *place: Any, **more: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            show(message, *place, **more)

    with warnings.catch_warnings():
        warnings.simplefilter("always", SmsimWarning)
        warnings.showwarning = once
        yield said
