"""Making one replication again, with nothing between an estimator and the debugger."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from numbers import Integral
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from smsim.errors import InputError, SmsimWarning, unknown
from smsim.io.outputs import check_event_log
from smsim.io.text import FilePath, shown
from smsim.models import Model
from smsim.runner.agreement import largest_difference
from smsim.runner.folder import Manifest, Store
from smsim.runner.replication import Replicator
from smsim.storage.block import Block, Column
from smsim.storage.record import Shard
from smsim.storage.results import RESULTS
from smsim.study.plan import Plan, resolve_study
from smsim.study.study import Study, from_file, load_study
from smsim.study.truth import truth_datasets
from smsim.trajectories.trajectory import Trajectory
from smsim.trajectories.writing import write_trajectories

_PASS_AGAIN = "pass the study again, as in smsim.replay(folder, replication, study=study)"


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """One replication: its largest sample, and each quantity's estimates at every size.

    `matches` says whether they are the stored ones bit for bit; it is None if none are stored.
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
) -> Replay:
    """Make a replication again. This imports the study's code, and lets its exceptions through.

    `source` is a folder of results, finished or not, or else a study or its file. A folder only
    describes a lambda or a law made in Python, so these need the `study` again. `estimator` is the
    label of the only one to run. `save` names an event log, which gets the trajectories before
    any estimator can fail on them.
    """
    folder = manifest = None
    if isinstance(source, Study) or Path(source).suffix == ".toml":
        study = source
    else:
        folder = Path(source).parent if Path(source).name == RESULTS else Path(source)
        if not folder.is_dir() or (manifest := Manifest.read(folder)) is None:
            raise InputError(f"{source}: no run is here; name what `smsim run` had as --out")
        study = study or _recorded_study(manifest, folder)
    if isinstance(study, str | PathLike):
        study = load_study(study)
    assert study is not None
    count = manifest.record.study["replications"] if manifest else study.replications
    if not isinstance(replication, Integral) or not 0 <= replication < count:
        raise InputError(f"replication: they count from 0 to {count - 1}, not {shown(replication)}")
    if save is not None:
        check_event_log(Path(save), folder, study.file)

    with resolve_study(study) as plan, threadpool_limits(1):
        stored = None
        if folder and manifest:
            if differences := plan.record(Shard()).differences(manifest.record):
                raise InputError(f"{folder}: it holds a different study ({'; '.join(differences)})")
            stored = Store(folder, manifest.record).fetch(replication)
        if estimator is not None:
            plan, stored = _alone(estimator, plan, stored)
        replicator = Replicator(plan)
        if save is not None:
            try:
                write_trajectories(_paths(replicator, replication), save)
            except OSError as error:
                raise InputError(f"{save}: cannot write the file: {error.strerror}") from None
        block = replicator.one(replication, catching=False)
        frames = truth_datasets(plan)
    difference = stored and largest_difference(
        stored, block, replicator.labels, ("as stored", "now")
    )
    if difference:
        warnings.warn(f"the result has changed: {difference.words}", SmsimWarning, stacklevel=2)
    tree = {name: _labelled(frame, name, block) for name, frame in frames.items()}
    matches = None if stored is None else not difference
    return Replay(replication, xr.DataTree.from_dict(tree), matches, replicator)


def _paths(replicator: Replicator, replication: int) -> list[Trajectory]:
    design = replicator.design
    design.sampler.check(*design.sizes[-1], kept=True)
    return design.paths(replication)


def _recorded_study(manifest: Manifest, folder: Path) -> Study:
    keys = dict(manifest.record.study)
    defined = keys.pop("defined_in", {})
    keys["quantities"] = [defined.get(name, name) for name in keys["quantities"]]
    for table in keys["estimators"]:
        if "<" in table["name"] or table["name"].startswith("__main__:"):
            raise InputError(f"{folder}: {table['name']} cannot be imported; {_PASS_AGAIN}")
    try:
        study = Study(Model.from_dict(manifest.record.model), **keys)
    except InputError as error:
        raise InputError(
            f"{folder}: the study was made in Python ({error}); {_PASS_AGAIN}"
        ) from None
    return from_file(study, manifest.study_file)


def _alone(label: str, plan: Plan, stored: Block | None) -> tuple[Plan, Block | None]:
    labels = [estimator.label for estimator in plan.estimators]
    if label not in labels:
        raise InputError(f"estimator: {unknown('label', label, labels)}")
    one = slice(labels.index(label), labels.index(label) + 1)
    if stored is not None:
        stored = replace(stored, values={key: v[one] for key, v in stored.values.items()})
    return replace(plan, estimators=plan.estimators[one]), stored


def _labelled(frame: xr.Dataset, quantity: str, block: Block) -> xr.Dataset:
    dims = ("estimator", *frame["exposure"].dims, *frame["truth"].dims)
    found = {
        v: (dims, block.values[Column(quantity, v)][:, :, 0]) for v in ("estimate", "std_error")
    }
    intervals = sorted({c.interval for c in block.values if c.quantity == quantity} - {""})
    for end in ("lower", "upper") if intervals else ():
        ends = [block.values[Column(quantity, end, name)][:, :, 0] for name in intervals]
        found[end] = (("interval", *dims), np.stack(ends))
    return frame.assign(found).assign_coords({"interval": intervals} if intervals else {})
