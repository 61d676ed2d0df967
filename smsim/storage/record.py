"""What a folder of results says about the study it holds, and when two studies are the same."""

from __future__ import annotations

import hashlib
import json
import platform
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import smsim
from smsim.errors import InputError

# One number for results.nc, run.json and the blocks. Raise it when a reader of today would
# misread what is written, and keep the old samples in tests/.
FORMAT_VERSION = 1

# These change no stored number, so a study may go on after they are edited.
_FREE = ("name", "replications", "tolerances")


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


@dataclass(frozen=True)
class Record:
    """A study and its model as JSON holds them, and the part of it that is meant."""

    study: Mapping[str, Any]
    model: Mapping[str, Any]
    shard: Shard

    @classmethod
    def of(cls, study: Mapping[str, Any], model: Mapping[str, Any], shard: Shard) -> Record:
        """The record as it would be read back, with lists for tuples and text for keys."""
        return cls(json.loads(json.dumps(study)), json.loads(json.dumps(model)), shard)

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any]) -> Record:
        """The record in the root of a results file."""
        shard = Shard.parse(attrs.get("shard"))
        return cls(json.loads(attrs["study"]), json.loads(attrs["model"]), shard)

    def attrs(self) -> dict[str, Any]:
        """The root attributes of a results file."""
        attrs = {
            "format_version": FORMAT_VERSION,
            "study": json.dumps(self.study),
            "model": json.dumps(self.model),
            "tolerances": json.dumps(self.study.get("tolerances", {})),
        }
        return attrs if self.shard.parts == 1 else attrs | {"shard": str(self.shard)}

    @property
    def replications(self) -> range:
        return self.shard.of(self.study["replications"])

    @property
    def labels(self) -> list[str]:
        return [estimator["label"] for estimator in self.study["estimators"]]

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two records just when their replications may be mixed."""
        text = json.dumps([self._essence(), self.shard], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    def differences(self, other: Record) -> list[str]:
        """In words, what makes `other` a different study; its shard is not looked at."""
        here, there = self._essence(), other._essence()
        found = []
        for key in sorted({*here, *there}):
            texts = [json.dumps(side.get(key), sort_keys=True) for side in (there, here)]
            if texts[0] != texts[1]:
                short = max(map(len, texts)) <= 80
                found.append(f"{key} is {texts[0]}, not {texts[1]}" if short else f"{key} differ")
        return found

    def _essence(self) -> dict[str, Any]:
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
    found = {name: metadata.version(name) for name in libraries}
    return {"smsim": smsim.__version__, "python": platform.python_version(), **found}
