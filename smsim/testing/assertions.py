"""Two assertions: an estimator is valid on a model, and it is no worse than it was."""

from __future__ import annotations

import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import xarray as xr

from smsim.analysis import Comparison, Margins, Verdict, analyse, compare
from smsim.analysis.verdicts.parts import FAULTS
from smsim.analysis.verdicts.text import paragraph
from smsim.analysis.verdicts.tolerances import read_margins
from smsim.analysis.wording import listed
from smsim.errors import InputError, unknown
from smsim.io.atomic import replacing
from smsim.io.outputs import refuse_foreign
from smsim.io.text import FilePath
from smsim.models import Model
from smsim.runner.replaying import replay
from smsim.runner.running import EstimatorAlwaysFails
from smsim.storage.record import Record
from smsim.storage.results import RESULTS, load_results
from smsim.study.study import Study
from smsim.study.user_code import is_reference
from smsim.testing.hard_models import HARD_MODELS, REPLICATIONS, hard_study
from smsim.workflow import run

UPDATE = "SMSIM_UPDATE_BASELINES"

# With any of these changed, a baseline no longer answers for what the test asks.
_SETTINGS = (
    "quantities", "times", "levels", "horizons", "trajectories", "intervals", "level",
    "observation", "generator", "estimands", "truth",
)  # fmt: skip


def assert_valid(
    estimator: Any,
    model: Model | Study | FilePath,
    quantities: Any = None,
    times: Any = None,
    *,
    jobs: int = 1,
    out: FilePath | None = None,
    **keys: Any,
) -> Verdict:
    """Run a study of an estimator, and raise AssertionError unless the verdict is a pass.

    Parameters
    ----------
    estimator : function, str, dict or None
        As an entry of a study's `estimators`, or, if it is a dict with `null`, of its `tests`. None
        leaves a study's own as they are. In a study of one test alone, a function replaces that.
    model : Model, path, str, function or Study
        A model as `Study` takes it, a name in `HARD_MODELS`, or a whole Study. The last two bring
        their own quantities, times and horizons; the others need `quantities` and `horizons`.
    quantities, times
        As in a study.
    jobs : int
        The most workers to use.
    out : path, optional
        A folder for the results and their report. The study is always made anew.
    **keys
        Any other keys of a study, such as `horizons`, `seed`, `tolerances`, `vary` and
        `observation`. `replications` is 5,000 by default, and "auto" stops as soon as the verdict
        is settled.

    Returns
    -------
    Verdict
        The pass, with any remarks in its `diagnoses`.

    Raises
    ------
    AssertionError
        If the verdict is a fail or inconclusive. The message gives the causes first.

    Examples
    --------
    >>> from smsim.testing import assert_valid
    >>> try:
    ...     assert_valid("markov", "periodic", horizons=[300, 1_200], replications=40)
    ... except AssertionError as error:
    ...     print(str(error).partition(":")[0])
    Fail
    """
    __tracebackhide__ = True
    study = _study(estimator, model, quantities, times, keys)
    analysis = analyse(_run(study, out, jobs=jobs, fresh=True))
    verdict = analysis.verdict
    if verdict.status == "pass":
        return verdict
    lead = verdict.leading_sections()
    parts = [
        verdict.headline,
        *(paragraph(t, lead.get(t, ())) for t in ("Why", "Where", "Remarks")),
    ]
    parts += reversed(verdict.details())
    parts += [] if verdict.scenarios else [analysis.overview_text(width=None)]
    raise AssertionError(
        "\n\n".join(filter(None, [*parts, repr(study), _advice(verdict, study, out)]))
    )


def _advice(verdict: Verdict, study: Study, out: FilePath | None) -> str:
    if needed := verdict.replications_needed:
        suspected = any(each.cause in FAULTS for each in verdict.diagnoses)
        more = f'replications={needed:_}, or replications="auto",'
        more = more if isinstance(study.replications, int) else f"max_replications={needed:_}"
        return "This is no evidence of a fault. " * (not suspected) + f"Pass {more} to settle it."
    if out is None:
        return "Pass out='some/folder' to keep the results, with their figures and report."
    return f"The figures are in {Path(out, 'report.html')}."


def assert_no_worse(
    estimator: Any,
    model: Model | Study | FilePath,
    quantities: Any = None,
    times: Any = None,
    *,
    baseline: FilePath,
    update: bool | None = None,
    margins: Mapping[str, float] | Margins | None = None,
    jobs: int = 1,
    **keys: Any,
) -> Comparison:
    """Run a study of `estimator`, and raise AssertionError unless it is no worse than a baseline.

    On a grid every scenario must be no worse, and the baseline must have them all.

    Parameters
    ----------
    estimator, model, quantities, times, jobs, **keys
        The study, as for `assert_valid`.
    baseline : path
        The results file of an earlier run. A missing one fails the test, so that a test cannot
        pass for want of it.
    update : bool, optional
        Write the baseline instead. By default this is done if the environment has
        SMSIM_UPDATE_BASELINES=1.
    margins : dict or Margins, optional
        How much worse still counts as no worse, as for `smsim.compare`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import tempfile, smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [5, -5]], initial="1", up=["1"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     keys = {"baseline": f"{folder}/mttf.nc", "horizons": 100, "replications": 20}
    ...     _ = smsim.testing.assert_no_worse("empirical", model, "mttf", update=True, **keys)
    ...     smsim.testing.assert_no_worse("empirical", model, "mttf", **keys).status
    'identical'
    """
    __tracebackhide__ = True
    path, margins = Path(baseline), read_margins(margins)
    study = _study(estimator, model, quantities, times, keys)
    if update is None:
        update = os.environ.get(UPDATE, "").lower() in ("1", "true", "yes")
    renew = f"run the test once with {UPDATE}=1, and commit the file"
    if update and (path.is_dir() or path.suffix != ".nc"):
        raise InputError(f"baseline: {path} would be overwritten; name a file that ends in .nc")
    if update:
        refuse_foreign([path])
    if not (update or path.exists()):
        raise AssertionError(f"There is no baseline {path}. To make it, {renew}.")
    with TemporaryDirectory(prefix="smsim-") as folder:
        with _run(study, folder, jobs=jobs, report=False) as results:
            record = _record(results)
        if update:
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as draft:
                shutil.copyfile(Path(folder, RESULTS), draft)
        with load_results(path) as old:
            if changed := _changed_settings(_record(old), record):
                raise AssertionError(
                    f"The baseline {path} was made with other {listed(changed)}. "
                    f"Put them back, or {renew}."
                )
            comparison = compare(old, folder, margins=margins)
    if comparison.status in ("worse", "inconclusive"):
        advice = f"The baseline is {path}. If the change is meant, {renew}."
        parts = [comparison.headline, *reversed(comparison.details()), advice]
        raise AssertionError("\n\n".join(parts))
    return comparison


def _record(results: xr.DataTree) -> Record:
    return Record.from_attrs({str(key): value for key, value in results.attrs.items()})


def _changed_settings(old: Record, new: Record) -> list[str]:
    """The keys in which a baseline differs from a study. It may have more scenarios than that."""
    before = {frozenset(factors.items()): record.study for factors, record in old.scenarios}
    changed = []
    for factors, record in new.scenarios:
        if (study := before.get(frozenset(factors.items()))) is None:
            return ["scenarios"]
        changed += [key for key in _SETTINGS if study.get(key) != record.study.get(key)]
    return changed


def _run(study: Study, out: FilePath | None, **options: Any) -> xr.DataTree:
    """`run`. If the estimator never works, its own traceback comes with the refusal."""
    __tracebackhide__ = True
    try:
        return run(study, out, progress=False, **options)
    except EstimatorAlwaysFails as error:
        refusal = InputError(error.reason)
    try:
        replay(study, 0)
    except Exception as cause:
        raise refusal from cause
    raise refusal


def _under_study(method: Any, keys: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that put an estimator or a test in a study, whose other `keys` are given."""
    if isinstance(method, Mapping) and "null" in method:
        return {"tests": [method]}
    given = keys.get("tests") or ()
    tests = [given] if isinstance(given, Mapping) else [t for t in given if isinstance(t, Mapping)]
    if method is None or any(test.get("name") == method for test in tests):
        return {}
    alone = len(tests) == 1 and not (keys.get("quantities") or keys.get("estimands"))
    if alone and (callable(method) or is_reference(method)):
        return {"tests": [{**tests[0], "name": method}]}
    return {"estimators": [method]}


def _study(estimator: Any, model: Any, quantities: Any, times: Any, keys: dict[str, Any]) -> Study:
    given = {"quantities": quantities, "times": times}
    keys = keys | {key: value for key, value in given.items() if value is not None}
    keys |= _under_study(estimator, model.as_written() | keys if isinstance(model, Study) else keys)
    if isinstance(model, str) and not Path(model).exists() and not Path(model).suffix:
        if model not in HARD_MODELS:
            raise InputError(
                f"model: no such file, and {unknown('hard model', model, HARD_MODELS)}"
            )
        model = hard_study(model)
    if isinstance(model, Study):
        return model.replace(**keys)
    if "horizons" not in keys:
        raise InputError(
            "horizons: say how long the model is observed, as in horizons=[10_000, 100_000]; "
            "take them long enough for some hundreds of failures"
        )
    return Study(model, **{"replications": REPLICATIONS} | keys)
