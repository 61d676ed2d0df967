"""Making one replication again, with nothing between an estimator and the debugger."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from smsim.errors import InputError, SmsimWarning, option, unknown
from smsim.io.outputs import check_event_log
from smsim.io.text import FilePath, shown
from smsim.models import Model
from smsim.processes import printing_to_stderr
from smsim.runner.agreement import largest_difference
from smsim.runner.folder import Manifest, scenario_folder
from smsim.runner.replication import P_VALUES, Replicator
from smsim.runner.store import Store
from smsim.storage.block import Block
from smsim.storage.block_file import Damaged
from smsim.storage.record import Record, Shard
from smsim.storage.results import RESULTS, ResultsFile
from smsim.storage.scenarios import find_scenario
from smsim.storage.writing import as_tree
from smsim.study.names import name_of
from smsim.study.plan import Plan, resolve_scenarios
from smsim.study.study import Study, from_file, load_study
from smsim.study.truth import truth_datasets
from smsim.trajectories.trajectory import Trajectory
from smsim.trajectories.writing import write_trajectories

_PASS_AGAIN = "pass the study again, as in smsim.replay(folder, replication, study=study)"


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """One replication, made again by `smsim.replay`.

    Attributes
    ----------
    replication : int
    estimates : xarray.DataTree
        Each quantity's estimates at every sample size, beside the truth.
    trajectories : list of Trajectory
        The largest sample, as the estimators saw it.
    matches : bool or None
        Whether the estimates are the stored ones bit for bit; None if none are stored.

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [2, -2]], initial="1", up=["1"])
    >>> study = smsim.Study(model, horizons=100, replications=9, quantities="mttf")
    >>> smsim.replay(study, 3).trajectories[0].horizon
    100.0
    """

    replication: int
    estimates: xr.DataTree
    matches: bool | None
    _replicator: Replicator

    @property
    def trajectories(self) -> list[Trajectory]:
        """They are drawn when asked for, since a long horizon may not fit in memory."""
        return _paths(self._replicator, self.replication)

    def __repr__(self) -> str:
        stored = {None: "not stored", True: "as stored", False: "NOT as stored"}[self.matches]
        names = ", ".join(self.estimates.children)
        return f"Replay(replication {self.replication}: {names}; {stored})"


def replay(
    source: FilePath | Study,
    replication: int,
    *,
    study: Study | FilePath | None = None,
    estimator: str | None = None,
    save: FilePath | None = None,
    scenario: int | Mapping[str, Any] | None = None,
) -> Replay:
    """Make a replication again. This imports the study's code, and lets its exceptions through.

    Parameters
    ----------
    source : path or Study
        A folder of results, finished or not, or else a study or its file.
    replication : int
        Its number, counted from 0.
    study : Study or path, optional
        The study again. A folder only describes a lambda or a law made in Python.
    estimator : str, optional
        The label of the only estimator to run.
    save : path, optional
        An event log, which gets the trajectories before any estimator can fail on them.
    scenario : int or dict, optional
        In a grid, the scenario's number or the values of its factors.

    Returns
    -------
    Replay

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [2, -2]], initial="1", up=["1"])
    >>> study = smsim.Study(model, horizons=100, replications=9, quantities="mttf")
    >>> smsim.replay(study, 3)
    Replay(replication 3: mttf; not stored)
    """
    store: Store | None = None
    folder = results = None
    if isinstance(source, Study) or Path(source).suffix == ".toml":
        study = source
    else:
        folder = Path(source).parent if Path(source).name == RESULTS else Path(source)
        if not folder.is_dir() or (manifest := Manifest.read(folder)) is None:
            raise InputError(f"{source}: no run is here; name the {option('out')} of a run")
        every = manifest.record.scenarios
        factors, record = every[find_scenario([each.factors for each in every], scenario)]
        store = Store(scenario_folder(folder, record) if factors else folder, record)
        with suppress(Damaged):
            files = ResultsFile.open(folder / RESULTS)
            results = next((f for f in files if f.record.fingerprint == record.fingerprint), None)
        study = study or _recorded_study(record, manifest.study_file, folder)
        scenario = factors
    if isinstance(study, str | PathLike):
        study = load_study(study)
    assert study is not None
    if study.grid[0].factors or store is None:
        study = study.grid[find_scenario([each.factors for each in study.grid], scenario)].study
    if save is not None:
        check_event_log(Path(save), folder, study.file)

    with printing_to_stderr(), resolve_scenarios(study) as (plan,), threadpool_limits(1):
        stored, asked = None, plan.record(Shard())
        counts = (store.record if store else asked).study
        count = max(counts["replications"], counts.get("max_replications", 0))
        if not isinstance(replication, Integral) or not 0 <= replication < count:
            raise InputError(
                f"replication: they count from 0 to {count - 1}, not {shown(replication)}"
            )
        if store is not None:
            if differences := asked.differences(store.record):
                raise InputError(f"{folder}: it holds a different study ({'; '.join(differences)})")
            stored = store.fetch(replication, results)
        if estimator is not None:
            plan, stored = _alone(estimator, plan, stored)
        replicator = Replicator(plan)
        if save is not None:
            try:
                write_trajectories(_paths(replicator, replication), save)
            except OSError as error:
                raise InputError(f"{save}: cannot write the file: {error.strerror}") from None
        block = replicator.one(replication, catching=False)
        frames = truth_datasets(plan, checked=False)
    difference = stored and largest_difference(stored, block, plan.labels, ("as stored", "now"))
    if difference:
        warnings.warn(f"the result has changed: {difference.words}", SmsimWarning, stacklevel=2)
    made = as_tree(asked, frames, block).children.items()
    tree = {name: node.to_dataset().isel(replication=0, drop=True) for name, node in made}
    matches = None if stored is None else not difference
    return Replay(replication, xr.DataTree.from_dict(tree), matches, replicator)


def _paths(replicator: Replicator, replication: int) -> list[Trajectory]:
    design = replicator.design
    design.sampler.check(*design.sizes[-1], kept=True)
    return design.paths(replication)


def _recorded_study(record: Record, file: Path | None, folder: Path) -> Study:
    keys = dict(record.study)
    keys.pop("auto", None)
    defined = keys.pop("defined_in", {})
    keys["quantities"] = [defined.get(name, name) for name in keys["quantities"]]
    keys["quantities"] = [q for q in keys["quantities"] if q not in keys.get("estimands", ())]
    keys = {key: value for key, value in keys.items() if value != []}
    functions = [keys.get("generator"), keys.get("observation", {}).get("function")]
    for given in (*keys.get("estimators", ()), *keys.get("tests", ()), *functions):
        if (name := name_of(given)) and ("<" in name or name.startswith("__main__:")):
            raise InputError(f"{folder}: {name} cannot be imported; {_PASS_AGAIN}")
    try:
        study = Study(Model.from_dict(record.model), **keys)
    except InputError as error:
        raise InputError(
            f"{folder}: the study was made in Python ({error}); {_PASS_AGAIN}"
        ) from None
    return from_file(study, file)


def _alone(label: str, plan: Plan, stored: Block | None) -> tuple[Plan, Block | None]:
    """The plan of one estimator or one test, and its part of what is stored."""
    if label not in plan.labels:
        raise InputError(f"estimator: {unknown('label', label, plan.labels)}")
    place = plan.labels.index(label)
    is_test = place >= len(plan.estimators)
    place -= len(plan.estimators) * is_test
    one = slice(place, place + 1)
    if stored is not None:
        own = {c: v[one] for c, v in stored.values.items() if (c == P_VALUES) == is_test}
        stored = replace(stored, values=own)
    if is_test:
        question = replace(plan.question, quantities=())
        return replace(plan, question=question, estimators=(), tests=plan.tests[one]), stored
    return replace(plan, estimators=plan.estimators[one], tests=()), stored
