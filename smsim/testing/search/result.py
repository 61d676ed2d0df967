"""What a search found, in words and as files from which `smsim run` repeats it."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from smsim.analysis import Verdict
from smsim.analysis.verdicts.text import paragraph
from smsim.analysis.verdicts.tolerances import Tolerances
from smsim.analysis.wording import counted
from smsim.errors import InputError, option
from smsim.estimators.user import function_name
from smsim.io.atomic import replacing
from smsim.io.outputs import check_run_folder
from smsim.io.terminal import wrapped
from smsim.models import Model
from smsim.models.writing import model_text, toml_lines
from smsim.study.names import name_of
from smsim.study.study import Study, from_file
from smsim.testing.search.sketch import FEATURES
from smsim.testing.search.trials import SCREEN, SUSPECT_ERRORS
from smsim.workflow import run_study

_MARK = "# A counterexample that `smsim search` found.\n"
_NINE_TIMES_IN_TEN = 1.28  # the standard normal's quantile


@dataclass(frozen=True, repr=False)
class Search:
    """The result of `find_counterexample`. Printed, it gives the whole story.

    Attributes
    ----------
    found : bool
    model : Model or None
        The small model on which the estimator fails.
    study, verdict : Study and Verdict, or None
        The study that confirmed the failure on that model, and its verdict.
    needs : tuple of str
        The features that the small model still has, by their names in `FEATURES`.
    models_tried, models_refused : int
        A model is refused if the quantities make no sense for it.
    features_tried : dict
        For each feature that was allowed, the number of models that had it.
    relative_spread : float
        The median over the models of the estimates' standard deviation, over the size of the truth.

    Examples
    --------
    >>> import smsim
    >>> search = smsim.testing.find_counterexample("empirical", "mttf", models=1)
    >>> search.found, search.model
    (False, None)
    """

    models_tried: int
    models_refused: int
    features_tried: Mapping[str, int]
    relative_spread: float
    study: Study | None = None
    verdict: Verdict | None = None
    needs: tuple[str, ...] = ()

    @property
    def found(self) -> bool:
        return self.study is not None

    @property
    def model(self) -> Model | None:
        return None if self.study is None else self.study.model

    @property
    def headline(self) -> str:
        if self.model is None:
            return f"No counterexample in {counted(self.models_tried, 'model')}."
        size = f"{len(self.model.states)} states and {len(self.model.transitions)} transitions"
        return f"Counterexample after {counted(self.models_tried, 'model')}, shrunk to {size}."

    def test_source(self) -> str:
        """A test for pytest that fails for as long as the estimator fails on the small model."""
        if self.study is None:
            raise InputError("the search found no counterexample, so there is no test of one")
        keys = _study_keys(self.study)
        keys["replications"] = "auto"
        keys.pop("code_folder", None)
        (estimator,), imports = keys.pop("estimators"), ["import smsim"]
        function, given = name_of(self.study.estimators[0]), repr(estimator)
        if callable(function):
            module, _, name = function_name(function).partition(":")
            importable = "<" not in name and module != "__main__"
            imports += [f"from {module} import {name.partition('.')[0]}"] * importable
            word = name if importable else name.rpartition(".")[2].replace("<lambda>", "estimator")
            given = given.replace(repr(function_name(function)), word)

        def arguments(table: Mapping[str, Any]) -> str:
            lines = [f"{key}={value!r}," for key, value in table.items() if key != "transitions"]
            if "transitions" in table:
                lines += ["transitions=[", *(f"    {way!r}," for way in table["transitions"]), "],"]
            return "".join(f"        {line}\n" for line in lines)

        return (
            "\n".join(imports) + "\n\n\ndef test_the_counterexample():\n"
            f"    model = smsim.Model(\n{arguments(self.study.model.to_dict())}    )\n"
            f"    smsim.testing.assert_valid(\n        {given},\n        model,\n"
            f"{arguments(keys)}    )\n"
        )

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON can hold it."""
        names = "found headline needs models_tried models_refused features_tried"
        return {name: getattr(self, name) for name in names.split()} | {
            "model": self.model and self.model.to_dict(),
            "verdict": self.verdict and self.verdict.to_dict(),
        }

    def __str__(self) -> str:
        if self.study is None or self.verdict is None:
            tried = ", ".join(f"{name} in {count}" for name, count in self.features_tried.items())
            parts = [self.headline, f"Features tried: {tried or 'none'}.", self._what_was_missed()]
            if self.models_refused:
                parts.append(f"The quantities did not apply to {self.models_refused} more.")
            return "\n\n".join(wrapped(part, None) for part in parts)
        needs = [f"{FEATURES[name].words} ({name})" for name in self.needs]
        lead = self.verdict.leading_sections()
        parts = [
            self.headline,
            paragraph("It still needs", needs) or "It needs no special feature.",
            self.verdict.headline,
            *(paragraph(title, lead.get(title, ())) for title in ("Why", "Failed")),
            paragraph("Notes", self.verdict.notes),
        ]
        files = [f"The model:\n\n{model_text(self.study.model.to_dict())}"]
        files += [f"A test to paste:\n\n{self.test_source()}"]
        return "\n\n".join(
            [*(wrapped(part, None) for part in parts if part), *map(str.rstrip, files)]
        )

    def __repr__(self) -> str:
        return f"<Search {self.headline}>"

    def _what_was_missed(self) -> str:
        """The faults that the first screen takes for suspect nine times in ten."""
        usual, errors = Tolerances(), SUSPECT_ERRORS + _NINE_TIMES_IN_TEN
        assert isinstance(usual.bias, float) and isinstance(usual.std_error, float)
        bias = usual.bias + errors / np.sqrt(SCREEN[0])
        std_error = usual.std_error + errors / np.sqrt(2 * SCREEN[0])
        share = 1 - 0.05 ** (1 / max(self.models_tried, 1))
        return (
            f"With the usual tolerances it could have missed a bias under about {bias:.1f} "
            f"standard deviations (typically {bias * self.relative_spread:.1%} of the largest true "
            f"value), standard errors that are off by less than about {std_error:.0%}, or a fault "
            f"that shows in under {share:.0%} of such models."
        )


def check_search_folder(folder: Path, quantities: Sequence[Any]) -> None:
    """Refuse a folder in which the search would replace a file that it did not write."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file; name a folder")
    ours = [_is_ours(folder / name) for name in ("model.toml", "study.toml")]
    for name, is_ours in zip(
        ("model.toml", "study.toml", "results.nc", "run.json"), ours + [all(ours)] * 2, strict=True
    ):
        if os.path.lexists(folder / name) and not is_ours:
            raise InputError(
                f"{folder / name}: no search wrote this file, and none will replace it; "
                f"choose another {option('out')}"
            )
    check_run_folder(folder, quantities, report=True)


def _is_ours(path: Path) -> bool:
    with suppress(OSError):
        return path.read_bytes().startswith(_MARK.strip().encode())
    return False


def write_search(search: Search, folder: Path) -> None:
    """Write model.toml and study.toml, and run that study into the folder, with its report."""
    assert search.study is not None
    keys = {"model": "model.toml", **_study_keys(search.study)}
    home, note = _code_folder(search.study), ""
    if home is not None:
        with suppress(ValueError):  # on another drive
            home = Path(os.path.relpath(home, folder.resolve()))
        keys["code_folder"] = home.as_posix()
    if "<" in (name := name_of(keys["estimators"][0])) or name.startswith("__main__:"):
        note = "# The estimator has no name to import it by. Put it in a module, and name that.\n"
    texts = {
        "model.toml": model_text(search.study.model.to_dict()),
        "study.toml": note + toml_lines(keys),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for file, text in texts.items():
        with replacing(folder / file) as draft:
            draft.write_text(_MARK + text, encoding="utf-8")
    study = search.study.replace(code_folder=keys.get("code_folder"))
    # An estimator that crashed must not get the chance to end this process.
    jobs = 2 if any("EstimatorCrashed" in note for note in search.verdict.notes) else 1  # type: ignore[union-attr]
    with warnings.catch_warnings(action="ignore"):
        study = from_file(study, (folder / "study.toml").absolute())
        run_study(study, folder, jobs, fresh=True, progress=False, to_the_end=True)


def _study_keys(study: Study) -> dict[str, Any]:
    """The keys that are not at their defaults, as a file holds them."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, tuple | list | np.ndarray):
            return [plain(item) for item in value]
        if isinstance(value, float | np.generic):
            number = float(value)
            return int(number) if number.is_integer() and abs(number) < 1e15 else number
        if callable(value):
            return function_name(value)
        return value if isinstance(value, str | int) else getattr(value, "name", repr(value))

    given = study.as_written() | ({"observation": study.sampling.record().get("observation")})
    return {
        key: plain(value)
        for key, value in given.items()
        if key != "model" and value is not None
        if key == "estimators" or value != Study.model_fields[key].default
    }


def _code_folder(study: Study) -> Path | None:
    """The folder from which the estimator's module or R file is found."""
    function = name_of(study.estimators[0])
    if not callable(function):
        return Path(study.code_folder or "").resolve() if study.references else None
    module = function_name(function).partition(":")[0]
    file = getattr(sys.modules.get(module), "__file__", None)
    depth = module.count(".") + (Path(file or "").stem == "__init__")
    return Path(file).resolve().parents[depth] if file else None
