"""What a folder of results says about the study it holds, and when two studies are the same."""

from __future__ import annotations

import hashlib
import json
import platform
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import smsim
from smsim.errors import InputError

# One number for results.nc, run.json and the blocks. Raise it when a reader of today would
# misread what is written, and keep the old samples in tests/.
FORMAT_VERSION = 2

# These change no stored number, so a study may go on after they are edited.
_FREE = (
    "name",
    "replications",
    "tolerances",
    "auto",
    "max_replications",
    "time_limit",
    "code_folder",
)

Factors = dict[str, Any]


def label_of(factors: Mapping[str, Any]) -> str:
    """A scenario's factors in words, such as "shape = 2, dropout = 0.2"."""
    return ", ".join(
        f"{name} = {value:.12g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in factors.items()
    )


class Shard(NamedTuple):
    """Every `parts`-th replication. A shard keeps its own when the study is extended."""

    number: int = 1
    parts: int = 1

    @classmethod
    def parse(cls, shard: str | tuple[int, int] | None) -> Shard:
        """Read `I/N` or `(I, N)`; None is the whole study."""
        if shard is None:
            return cls()
        text = "/".join(map(str, shard)) if isinstance(shard, tuple | list) else str(shard)
        match = re.fullmatch(r"\s*(\d{1,10})\s*/\s*(\d{1,10})\s*", text)
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise InputError(
                f"shard: {text!r} is not I/N with I from 1 to N; the third of ten is 3/10"
            )
        return cls(int(match[1]), int(match[2]))

    def of(self, replications: int) -> range:
        """Its replications in a study of that many."""
        return range(self.number - 1, replications, self.parts)

    def __str__(self) -> str:
        return f"{self.number}/{self.parts}"


class ScenarioRecord(NamedTuple):
    factors: Factors
    record: Record


@dataclass(frozen=True)
class Record:
    """A study and its model as JSON holds them, and the part of it that is meant.

    A grid has the record of each scenario in `grid`, and of its own only what those share.
    """

    study: Mapping[str, Any]
    model: Mapping[str, Any]
    shard: Shard
    grid: tuple[ScenarioRecord, ...] = ()

    @classmethod
    def of_scenarios(cls, scenarios: Sequence[ScenarioRecord]) -> Record:
        """The record of a grid, or of the one scenario if that has no factors."""
        (factors, first), studies = scenarios[0], [each.record.study for each in scenarios]
        if not factors:
            return first
        study = {k: v for k, v in first.study.items() if all(s.get(k) == v for s in studies)}
        study["replications"] = max(each["replications"] for each in studies)
        study["scenarios"] = [each.factors for each in scenarios]
        return cls(study, first.model, first.shard, tuple(scenarios))

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any]) -> Record:
        """The record of what `tables` gave."""
        shard = Shard.parse(tables.get("shard"))
        grid = tuple(
            ScenarioRecord(each["factors"], cls(each["study"], each["model"], shard))
            for each in tables.get("scenarios", ())
        )
        return cls(dict(tables["study"]), dict(tables["model"]), shard, grid)

    def tables(self) -> dict[str, Any]:
        """The study, the model and any scenarios, as JSON can hold them."""
        grid = [{"factors": factors, **record.tables()} for factors, record in self.grid]
        return {"study": self.study, "model": self.model} | ({"scenarios": grid} if grid else {})

    @classmethod
    def of(cls, study: Mapping[str, Any], model: Mapping[str, Any], shard: Shard) -> Record:
        """The record as it would be read back, with lists for tuples and text for keys."""
        return cls(json.loads(json.dumps(study)), json.loads(json.dumps(model)), shard)

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any]) -> Record:
        """The record in the root of a results file."""
        tables = {k: json.loads(attrs[k]) for k in ("study", "model", "scenarios") if k in attrs}
        return cls.from_tables(tables | {"shard": attrs.get("shard")})

    def attrs(self) -> dict[str, Any]:
        """The root attributes of a results file."""
        attrs = {
            "format_version": FORMAT_VERSION,
            **{key: json.dumps(table) for key, table in self.tables().items()},
            "tolerances": json.dumps(self.study.get("tolerances", {})),
        }
        attrs |= {"factors": ",".join(self.factor_names)} if self.grid else {}
        return attrs if self.shard.parts == 1 else attrs | {"shard": str(self.shard)}

    def with_shard(self, shard: Shard) -> Record:
        """The same study, of which another part is meant."""
        return Record.from_tables(self.tables() | {"shard": shard})

    def with_replications(self, count: int) -> Record:
        """The same scenario with another number of replications."""
        return replace(self, study={**self.study, "replications": count})

    @property
    def scenarios(self) -> tuple[ScenarioRecord, ...]:
        """The scenarios of a grid, or else this study as a scenario without factors."""
        return self.grid or (ScenarioRecord({}, self),)

    @property
    def factor_names(self) -> list[str]:
        return list(self.scenarios[0].factors)

    @property
    def replications(self) -> range:
        return self.shard.of(self.study["replications"])

    @property
    def labels(self) -> list[str]:
        """Those of the estimators, and after them those of the tests."""
        return [each["label"] for each in (*self.study["estimators"], *self.study.get("tests", ()))]

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two records just when their replications may be mixed."""
        text = json.dumps([self._essence(), self.shard], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    def differences(self, other: Record) -> list[str]:
        """In words, what makes `other` a different study; its shard is not looked at."""
        if self.grid and other.grid and self.study["scenarios"] == other.study["scenarios"]:
            for (factors, one), (_, two) in zip(self.grid, other.grid, strict=True):
                if found := one.differences(two):
                    return [f"in the scenario {label_of(factors)}, {found[0]}", *found[1:]]
            return []
        here, there = self._essence(), other._essence()
        found = []
        for key in sorted({*here, *there}):
            texts = [json.dumps(side.get(key), sort_keys=True) for side in (there, here)]
            if texts[0] != texts[1]:
                short = max(map(len, texts)) <= 80
                found.append(f"{key} is {texts[0]}, not {texts[1]}" if short else f"{key} differ")
        return found

    def _essence(self) -> dict[str, Any]:
        if self.grid:
            factors, records = zip(*self.grid, strict=True)
            return {"the scenarios": [factors, [record._essence() for record in records]]}
        study = {key: value for key, value in self.study.items() if key not in _FREE}
        return study | {f"the model's {k}": v for k, v in self.model.items() if k != "name"}


class NewerFormat(InputError):
    """Stored work that a later release wrote. Unlike damaged work, it is never replaced."""


def check_format(version: Any, path: Path) -> None:
    """Refuse what a later release wrote."""
    if int(version) > FORMAT_VERSION:
        raise NewerFormat(
            f"{path}: it has format version {version}, and smsim {smsim.__version__} reads up to "
            f"version {FORMAT_VERSION}; upgrade smsim to a newer release"
        )


@cache
def versions() -> dict[str, str]:
    """The releases on which the numbers and the files depend."""
    libraries = ("numpy", "scipy", "numba", "xarray", "h5netcdf", "joblib")
    found = {name: import_module(name).__version__ for name in libraries}
    return {"smsim": smsim.__version__, "python": platform.python_version(), **found}
