"""A function in an R file, named as `file.R:name`, as something that Python can call."""

from __future__ import annotations

import hashlib
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numba.core import event

from smsim.arrays import Floats
from smsim.errors import InputError, unknown
from smsim.estimators.r.process import RCrashed, Reply, RError, current_process
from smsim.estimators.r.serialization import serialize
from smsim.estimators.target import Target
from smsim.io.text import located, read_text
from smsim.models.rewards import with_text_keys
from smsim.trajectories.path_table import PathTable
from smsim.trajectories.trajectory import Trajectory

_REFERENCE = re.compile(r"\s*(?P<file>.+\.[Rr])\s*:\s*(?P<name>[\w.]+)\s*")
# A raw string, a quoted string or name, a comment, a word, or any other character but a space.
_TOKEN = re.compile(
    r"""[rR](["'])(-*)[({\[].*?[)}\]]\2\1|(["'`])(?:\\.|(?!\3).)*\3|#[^\n]*|[\w.]+|\S|\n""", re.S
)
_TWISTER_WORDS = 624  # the whole state of R's default generator, the Mersenne Twister

# The clock of a time limit listens for this. An overrun ends R, whose restart must not overrun too.
STARTING_R = "smsim:starting_r"


def is_r_reference(name: object) -> bool:
    """Whether `name` has the form `file.R:name`."""
    return isinstance(name, str) and _REFERENCE.fullmatch(name) is not None


@dataclass(frozen=True, repr=False)
class RFunction:
    """It holds the file's text, so every worker runs the same code even if the file is edited."""

    reference: str
    name: str
    path: Path
    code: str

    @classmethod
    def read(cls, reference: str, folder: Path | None = None) -> RFunction:
        """Read the file, which is named relative to `folder`. R is not started."""
        match = _REFERENCE.fullmatch(reference)
        assert match is not None
        path = Path(folder or "", match["file"].replace("\\", "/")).absolute()
        if "\0" in reference or not path.is_file():
            raise InputError(f"{reference!r}: there is no file {str(path)!r}")
        return cls(reference, match["name"], path, read_text(path))

    def __repr__(self) -> str:
        return self.reference

    def arguments(self) -> list[str]:
        """The names of its arguments. Refuses a file that fails to load, or lacks the function."""
        with located(repr(self.reference)):
            try:
                reply = self._ask({"action": "describe"})
            except RError as error:
                raise InputError(f"loading {self.path.name} failed: {error}") from None
            if not reply.numbers[0]:
                raise InputError(unknown("function", self.name, reply.text.splitlines()))
        return reply.text.splitlines()

    def __call__(
        self, trajectories: Sequence[Trajectory], target: Target, /, **options: Any
    ) -> tuple[Floats | None, ...]:
        """As an estimator: its estimate, std_error, lower and upper, each None if not given."""
        told = {f.name: getattr(target, f.name) for f in fields(target) if f.name != "rng"}
        told["reward"] = target.reward and with_text_keys(target.reward)
        request = {"action": "estimate", "target": told}
        return tuple(_arrays(self._call(request, trajectories, target.rng, options)))

    def p_value(
        self, trajectories: Sequence[Trajectory], rng: np.random.Generator, /, **options: Any
    ) -> float:
        """As a hypothesis test."""
        return float(self._call({"action": "test"}, trajectories, rng, options)[0])

    def check_options(self, options: Mapping[str, Any]) -> None:
        """Refuse an option whose value R has no form for."""
        for key, value in options.items():
            with located(f"{self.reference!r}: {key}"):
                serialize(value)

    def tokens(self) -> list[str]:
        """The code without its comments and spacing, then that of the files that it sources."""
        found, files = _tokens(self.code), {self.path}
        for place, token in enumerate(found):
            if token == "source" and (file := self._sourced(found[place + 1 : place + 5])):
                found += [] if file in files else _tokens(read_text(file))
                files.add(file)
        return found

    def _sourced(self, after: list[str]) -> Path | None:
        """The file in `source("name")` or `source(file = "name")`, from the tokens that follow."""
        name = next((token for token in after[1:] if token not in ("file", "=", "\n")), "")
        if after[:1] != ["("] or not name.startswith(("'", '"')):
            return None
        file = self.path.parent / name[1:-1]
        return file if file.is_file() else None

    @cached_property
    def _place(self) -> dict[str, str]:
        key = hashlib.sha256("\0".join([str(self.path), *self.tokens()]).encode()).hexdigest()
        folder, file = str(self.path.parent), self.path.name
        return {"key": key, "folder": folder, "file": file, "name": self.name}

    def _call(
        self,
        request: dict[str, Any],
        paths: Sequence[Trajectory],
        rng: np.random.Generator,
        options: Mapping[str, Any],
    ) -> Floats:
        seed = rng.integers(2**32, size=_TWISTER_WORDS, dtype=np.uint32).view(np.int32)
        table = PathTable.from_trajectories(paths)
        request |= {
            "data": _columns(table.columns(), table.labels),
            "seed": seed,
            "options": options,
        }
        if table.visits is not None:
            frame = table.visits_dataframe()
            visits = {name: column.to_numpy() for name, column in frame.items()}
            visits["state"] = frame["state"].cat.codes.to_numpy(np.int64)
            request["visits"] = _columns(visits, table.labels)
        if table is not paths and paths[0].observations is not None:
            request["observations"] = [np.asarray(path.observations) for path in paths]
        reply = self._ask(request)
        if reply.text:
            warnings.warn(f"{self.reference}: {reply.text}", RuntimeWarning, stacklevel=1)
        return reply.numbers

    def _ask(self, request: Mapping[str, Any]) -> Reply:
        """Only a crash that repeats in a new R is the function's doing, and not the machine's."""
        try:
            return self._ask_once(request)
        except RCrashed:
            return self._ask_once(request)

    def _ask_once(self, request: Mapping[str, Any]) -> Reply:
        process, place = current_process(), self._place
        if place["key"] not in process.loaded:
            with event.trigger_event(STARTING_R):
                _succeeded(process.ask({"action": "load", "code": self.code, **place}))
            process.loaded.add(place["key"])
        return _succeeded(process.ask({**request, **place}))


def _succeeded(reply: Reply) -> Reply:
    if reply.failed:
        raise RError(reply.text)
    return reply


def _tokens(code: str) -> list[str]:
    """A line's end can end a statement, so it counts, though empty lines do not."""
    tokens: list[str] = []
    for match in _TOKEN.finditer(code + "\n"):
        token = match[0]
        if token[0] != "#" and not (token == "\n" and tokens[-1:] in ([], ["\n"])):
            tokens.append(token)
    return tokens


def _columns(columns: Mapping[str, np.ndarray], states: Sequence[str]) -> dict[str, Any]:
    """A column of texts goes as the distinct ones, and each row's place among them from 1."""
    sent: dict[str, Any] = {}
    for name, values in columns.items():
        if name in ("from", "to", "state"):
            sent[name] = {"texts": states, "places": (values + 1).astype(np.int32)}
        elif values.dtype.kind in "biuf":
            sent[name] = values.astype(np.int32) if values.dtype.kind in "iu" else values
        else:
            texts, places = np.unique(values.astype(str), return_inverse=True)
            sent[name] = {"texts": texts, "places": (places + 1).astype(np.int32)}
    return sent


def _arrays(numbers: Floats) -> Iterator[Floats | None]:
    """Each array comes as its number of dimensions (-1 for none), its shape, then its columns."""
    while len(numbers):
        rank = int(numbers[0])
        if rank < 0:
            numbers = numbers[1:]
            yield None
            continue
        shape = numbers[1 : 1 + rank].astype(int)
        cells, numbers = np.split(numbers[1 + rank :], [shape.prod()])
        yield cells.reshape(shape, order="F")
